import { createHash } from "node:crypto";
import path from "node:path";
import { publish } from "@zipatch/plan-builder";
import { addFile, gameData, header, makeChain, noise, versionOf } from "./chains.ts";
import { describeTree, tempFolder, writeTree } from "./folders.ts";
import { makeKeys } from "./keys.ts";

const REPOSITORIES = {
  boot: { id: 0, home: "boot/2b5cbc63", folder: "boot", versionFile: "ffxivboot.ver", data: "ffxivboot.exe" },
  game: {
    id: 0x4e9a232b,
    home: "game/4e9a232b",
    folder: "game",
    versionFile: "ffxivgame.ver",
    data: "sqpack/ffxiv/0a0000.win32.dat0",
  },
  ex1: {
    id: 0x6b936f08,
    home: "game/ex1/6b936f08",
    folder: "game",
    versionFile: "sqpack/ex1/ex1.ver",
    data: "sqpack/ex1/020100.win32.dat0",
  },
  ex2: {
    id: 0xf29a3eb2,
    home: "game/ex2/f29a3eb2",
    folder: "game",
    versionFile: "sqpack/ex2/ex2.ver",
    data: "sqpack/ex2/020200.win32.dat0",
  },
};
export const NAMES = Object.keys(REPOSITORIES);
export const RELEASES = 4;
export const keys = makeKeys();
export const dataPathOf = (name) => `${REPOSITORIES[name].folder}/${REPOSITORIES[name].data}`;
export const versionPathOf = (name) => `${REPOSITORIES[name].folder}/${REPOSITORIES[name].versionFile}`;

function chainOf(name, size) {
  const { id, data } = REPOSITORIES[name];
  const seed = 1000 * NAMES.indexOf(name);
  const sweep = name === "boot" ? [] : [{ type: "removeAll", expansion: Number(name.slice(2)) || 0 }];
  const stripes = (release) =>
    Array.from({ length: 200 >> (2 * release - 2) }, (_, index) =>
      addFile(data, noise(size / 1000, seed + release + index), 1 + release + (index * size) / 200),
    );
  return makeChain([
    [
      header(id),
      ...sweep,
      addFile(data, gameData(size, seed)),
      addFile(`${data}.index`, noise(3000, seed)),
      addFile(`${data}.old`, "old"),
    ],
    [header(id), ...stripes(1), { type: "deleteFile", path: `${data}.old` }],
    [header(id), ...stripes(2)],
    [header(id), ...stripes(3), addFile(`${data}.new`, "new")],
  ]);
}

const sha1 = (bytes) => createHash("sha1").update(bytes).digest("hex");

/** Boot, game and two expansions, each with a patch in every release. `size` is that of each one's archive. */
export function makeGame(size = 200_000) {
  const chains = Object.fromEntries(NAMES.map((name) => [name, chainOf(name, size)]));
  const game = {
    chains,
    /** The patches from release `first` up to `count`, in the retail layout. */
    tree(count = RELEASES, first = 0, names = NAMES) {
      const files = names.flatMap((name) =>
        chains[name].patches
          .slice(first, count)
          .map((patch) => [`${REPOSITORIES[name].home}/${patch.name}`, patch.bytes]),
      );
      return writeTree(tempFolder(), new Map(files));
    },
    /** A root at a release, as a map. */
    root(count = RELEASES, names = NAMES) {
      const entries = names.flatMap((name) => {
        const { folder } = REPOSITORIES[name];
        const own = [...chains[name].after(count)].map(([file, content]) => [`${folder}/${file}`, content]);
        const versionFiles = [versionPathOf(name), versionPathOf(name).replace(".ver", ".bck")];
        return [[folder, null], ...own, ...versionFiles.map((file) => [file, Buffer.from(versionOf(count - 1))])];
      });
      return new Map(count === 0 ? [] : entries);
    },
    installed: (count, names) => writeTree(tempFolder(), game.root(count, names)),
    described: (count, names) => describeTree(game.root(count, names)),
    async published(count = RELEASES, options = {}) {
      const site = path.join(tempFolder(), "site");
      await publish([game.tree(count)], { site, sign: keys.privateKey, ...options });
      return site;
    },
    /** The rows that a version server would give, for patches below `url`. */
    rows(url, { first = 0, count = RELEASES, names = NAMES, blockSize = 50_000 } = {}) {
      return names.flatMap((name) =>
        chains[name].patches.slice(first, count).map(({ name: file, bytes }, index) => {
          const installed = [...chains[name].after(first + index + 1).values()].reduce(
            (sum, content) => sum + (content?.length ?? 0),
            0,
          );
          const digests = Array.from({ length: Math.ceil(bytes.length / blockSize) }, (_, block) =>
            sha1(bytes.subarray(block * blockSize, (block + 1) * blockSize)),
          );
          const checks = name === "boot" ? [] : ["sha1", blockSize, digests.join(",")];
          return [
            bytes.length,
            installed,
            1,
            1,
            versionOf(first + index),
            ...checks,
            `${url}${REPOSITORIES[name].home}/${file}`,
          ].join("\t");
        }),
      );
    },
    list: (url, options) =>
      ["--B", "Content-Type: application/octet-stream", "", ...game.rows(url, options), "--B--", ""].join("\r\n"),
  };
  return game;
}
