import fc from "fast-check";
import { addData, addFile, datId, datPath, gameData, header, makeChain, noise } from "./chains.ts";
import { Model } from "./model.ts";

// Few names, so that commands crowd. Some are files and folders by turns, some differ only in spelling.
const FILES = [
  datPath(0),
  datPath(0),
  datPath(1),
  "SQPACK\\Ex1\\040100.WIN32.dat0",
  "sqpack/ex1/keep.var",
  "movie/ex1/00001.bk2",
  "movie/ex1/00004.bk2",
  "a",
  "A",
  "a/b",
  "a/B/c",
  "d/e",
];
const FOLDERS = ["a", "A/b", "d", "d/e", "movie/ex1", "movie", "sqpack/ex1/sub"];

const seed = fc.nat(1e6);
const units = (most) => fc.nat(most).map((count) => 128 * count);
const file = fc.constantFrom(...FILES);
const folder = fc.constantFrom(...FOLDERS);
const dat = fc.constantFrom(0, 0, 0, 1);
const offset = fc.oneof(
  fc.constant(0),
  fc.nat(3000),
  fc.nat(24).chain((unit) => fc.nat(18).map((byte) => 128 * unit + byte)),
);

const chunk = fc.oneof(
  {
    weight: 5,
    arbitrary: fc
      .tuple(units(24), units(6), units(3), dat, seed)
      .map(([at, size, zeros, id, s]) => addData(at, noise(size, s), zeros, id)),
  },
  {
    weight: 6,
    arbitrary: fc
      .tuple(file, fc.oneof(fc.nat(20), fc.nat(3000)), offset, fc.integer({ min: 100, max: 900 }), seed)
      .map(([path, size, at, block, s]) => addFile(path, gameData(size, s), at, block)),
  },
  {
    weight: 2,
    arbitrary: fc.record({
      type: fc.constantFrom("deleteData", "expandData"),
      id: dat.map(datId),
      offset: units(24),
      length: units(8).map((size) => size + 128),
    }),
  },
  fc.record({
    type: fc.constant("header"),
    fileKind: fc.constantFrom("dat", "index"),
    headerKind: fc.constantFrom("version", "data"),
    id: dat.map(datId),
    data: seed.map((s) => noise(1024, s)),
  }),
  { weight: 3, arbitrary: fc.record({ type: fc.constant("deleteFile"), path: file }) },
  {
    weight: 3,
    arbitrary: fc.record({
      type: fc.constantFrom("addDirectory", "makeDirTree", "deleteDirectory", "deleteDirectory"),
      path: folder,
    }),
  },
  fc.constant({ type: "removeAll", expansion: 1 }),
);

const accepts = (change) => {
  try {
    change();
    return true;
  } catch {
    return false;
  }
};

/** Any tree that Windows can hold. */
export const trees = (size = 3000) =>
  fc
    .array(fc.tuple(fc.oneof(file, file, folder), fc.option(fc.tuple(fc.nat(size), seed))), {
      minLength: 1,
      maxLength: 8,
    })
    .map((entries) => {
      const model = new Model();
      for (const [spelled, content] of entries) {
        const path = spelled.replaceAll("\\", "/");
        accepts(() => (content ? model.write(path, 0, noise(...content)) : model.makeFolder(path)));
      }
      return model.tree();
    });

/** A starting folder and a chain that can be applied to it. */
export const chains = (repositoryId = 0) =>
  fc
    .tuple(trees(), fc.array(fc.array(chunk, { maxLength: 14, size: "max" }), { minLength: 1, maxLength: 4 }))
    .map(([base, lists]) => {
      const model = new Model(base);
      const valid = lists.map((list) => [
        header(repositoryId),
        ...list.filter((each) => accepts(() => model.apply(each))),
      ]);
      return { base, chunks: valid, ...makeChain(valid, { base }) };
    });

export const check = (runs, ...rest) =>
  fc.assert(fc.asyncProperty(...rest), {
    seed: 20_240_531,
    endOnFailure: Boolean(process.env.NO_SHRINK),
    numRuns: runs * Number(process.env.PROPERTY_SCALE ?? 1),
  });
