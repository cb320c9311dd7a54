import { applyPatches, IndexApplier, SequentialApplier } from "@zipatch/index-applier";
import fc from "fast-check";
import { expect, test } from "vitest";
import { InstallRecord } from "../../packages/index-applier/src/state/install-record.ts";
import { decodeJournal, journalInForce } from "../../packages/index-applier/src/state/journal.ts";
import { journalFileOf } from "../../packages/index-applier/src/state/state-files.ts";
import { check } from "../support/arbitraries.ts";
import { addFile, EX1, header, makeChain, noise, versionOf } from "../support/chains.ts";
import { FailingDisk } from "../support/failing-disk.ts";
import { describeFiles, describeGame } from "../support/folders.ts";
import { installAt, VERSION_FILE, versionIn, workspaceOn } from "../support/installs.ts";

const [A, B] = ["movie/ex1/a.bk2", "data/b.dat"];
const chain = makeChain([
  [
    header(EX1),
    addFile(A, noise(900, 1)),
    addFile(B, noise(900, 2)),
    addFile("old/gone.txt", "gone"),
    addFile("movie/ex1/c.bk2", "c"),
  ],
  [
    header(EX1),
    addFile(A, noise(200, 3), 100),
    addFile(B, noise(200, 4), 1000),
    { type: "deleteFile", path: "old/gone.txt" },
  ],
  [
    header(EX1),
    addFile(A, noise(300, 5)),
    addFile(A, noise(50, 6), 600),
    addFile("new/deep/d.bin", noise(99, 7)),
    addFile(B, noise(9, 8), 5),
  ],
  [header(EX1), { type: "removeAll", expansion: 1 }, addFile(B, noise(70, 9), 300)],
  [header(EX1), addFile(B, noise(70, 10), 30), addFile("data/e.dat", "e")],
]);
const COUNTS = [1, 2, 3, 4, 5];
const plans = await Promise.all(COUNTS.map((count) => chain.plan({}, 0, count)));
const countOf = (version) => COUNTS.map((count) => versionOf(count - 1)).indexOf(version) + 1;

const COMMANDS = {
  apply: (install, last, options) => new IndexApplier(chain.source(), install).execute(plans[last - 1], options),
  repair: (install, last, options) => new IndexApplier(chain.source(), install).repair(plans[last - 1], options),
  patch: (install, last, options) =>
    applyPatches(chain.patches.slice(Math.min(last - 1, countOf(versionIn(install))), last), install, options),
};

const runs = fc.record({
  command: fc.constantFrom("apply", "apply", "patch", "patch", "repair"),
  goesOn: fc.constantFrom(0, 1, 1, 3),
  ending: fc.oneof(
    fc.constant({}),
    fc.record({ killAtStep: fc.nat(45) }),
    fc.record({ killAtStep: fc.nat(45) }),
    fc.record({ failSync: fc.nat(16), diesWithSync: fc.boolean() }),
    fc.record({ failSync: fc.nat(16), diesWithSync: fc.boolean() }),
    fc.record({ failSync: fc.nat(3) }),
    fc.record({ pauseAtEvent: fc.nat(6) }),
    fc.constant({ leavesAllInCache: true }),
  ),
});

/** A repair deletes nothing, and a history only its archives, so files of other versions may be left. */
function expectFilesOf(count, install, hasLeftovers) {
  const files = describeFiles([...install.snapshot()].filter(([path]) => !path.startsWith(".zipatch")));
  expect(files)[hasLeftovers ? "toMatchObject" : "toEqual"](describeFiles(chain.after(count)));
}

async function expectHonestAfterCut(disk, survives, finishedAt, hasLeftovers) {
  const install = await disk.reboot(survives);
  const version = versionIn(install);
  const journal = install.snapshot().get(journalFileOf(VERSION_FILE));
  const isUnfinished = journal !== undefined && journalInForce(decodeJournal(journal), version) !== undefined;
  if (finishedAt) expect([countOf(version), isUnfinished]).toEqual([finishedAt, false]);
  if (version !== undefined && !isUnfinished) expectFilesOf(countOf(version), install, hasLeftovers);
  // Whatever the checkpoints and the journal say must be true as well.
  const onWarning = (text) => expect(text).not.toMatch(/torn|cannot be used/);
  await COMMANDS.apply(install, COUNTS.length, { autoResume: true, onWarning });
  expectFilesOf(COUNTS.length, install, hasLeftovers);
}

const LOSSES = [
  () => false,
  (path) => path.startsWith(".zipatch"),
  (path) => !path.startsWith(".zipatch"),
  (path) => path.startsWith("sqpack"),
];

test("law 10: after any stops, failed syncs and a power cut, the version is true or the journal says otherwise", () =>
  check(
    700,
    fc.nat(4),
    fc.array(runs, { minLength: 1, maxLength: 4, size: "max" }),
    fc.infiniteStream(fc.boolean()),
    async (had, story, coins) => {
      const disk = new FailingDisk(installAt(chain, had).snapshot());
      let last = Math.max(1, had);
      let hasLeftovers = false;
      let isCacheAhead = false;
      for (const { command: wanted, goesOn, ending } of story) {
        // This stands for a run of an earlier release, or one without syncs, which is killed after its last write.
        const command = ending.leavesAllInCache ? "apply" : wanted;
        isCacheAhead ||= ending.leavesAllInCache;
        last = Math.min(COUNTS.length, last + goesOn);
        hasLeftovers ||= command === "repair" || (command === "patch" && versionIn(disk) === undefined);
        disk.arm(ending);
        const pause = new AbortController();
        let events = 0;
        const onProgress = ({ phase, bytesDone, bytesTotal }) => {
          const hasWrittenAll = phase === "apply" && bytesDone === bytesTotal;
          if (events++ === ending.pauseAtEvent || (ending.leavesAllInCache && hasWrittenAll)) pause.abort();
        };
        const options = {
          autoResume: true,
          ignoreMissing: true,
          signal: pause.signal,
          onProgress,
          sync: !ending.leavesAllInCache,
        };
        let isClean = true;
        const onWarning = () => (isClean = false);
        const result = await COMMANDS[command](disk, last, { ...options, onWarning }).catch((error) => {
          expect(["Io", "Cancelled", "UnknownVersion"], error.stack).toContain(error.code);
        });
        const finishedAt = isClean && countOf(result?.version);
        // The law speaks of runs that sync, so it says nothing once such a run has ended by itself or met a failed sync.
        if (isCacheAhead && (ending.leavesAllInCache ? result : ending.diesWithSync)) return;
        if (isCacheAhead && !result) continue;
        isCacheAhead = false;
        for (const survives of [...LOSSES, () => coins.next().value])
          await expectHonestAfterCut(disk, survives, finishedAt, hasLeftovers);
      }
    },
  ));

test.each(["apply", "repair"])(
  "%s syncs the files that it finds right, where something else has left them in the cache",
  async (command) => {
    const disk = new FailingDisk(installAt(chain, 1).snapshot());
    await COMMANDS.apply(disk, 3, { sync: false });
    await disk.removeFile(VERSION_FILE);
    expect(await COMMANDS[command](disk, 3, {})).toMatchObject({ bytesWritten: 0, version: versionOf(2) });
    expect(
      describeGame(disk.afterPowerCut(() => false).filter(([path]) => !path.startsWith(".zipatch"))),
    ).toMatchObject(describeFiles(chain.after(3)));
  },
);

test.each(Object.keys(COMMANDS))("%s leaves no state on the disk when it succeeds", async (command) => {
  const disk = new FailingDisk(installAt(chain, 1).snapshot());
  await COMMANDS[command](disk, 3, { autoResume: true });
  const left = disk.afterPowerCut(() => false).filter(([path]) => /^\.zipatch\/(?!lock)/.test(path));
  expect(left).toEqual([]);
});

/** Fails each sync of a run in turn, on a copy of the disk, and gives each disk after that. */
async function* afterEachFailedSync(makeDisk, run) {
  for (let failSync = 0; ; failSync++) {
    const disk = await makeDisk();
    disk.arm({ failSync });
    if (await run(disk).catch(() => undefined)) return;
    disk.arm({});
    yield disk;
  }
}

test("after a failed sync, the next run of any kind leaves the disk with what reads show", async () => {
  const makeDisk = () => new FailingDisk(installAt(chain, 4).snapshot());
  for await (const disk of afterEachFailedSync(makeDisk, (each) => COMMANDS.apply(each, 5, {}))) {
    await (await SequentialApplier.open(disk)).close();
    expect(describeFiles(await disk.reboot(() => false))[B]).toBe(describeFiles(disk)[B]);
  }
});

test("a file that was only read, and whose sync fails, is written again too", async () => {
  async function makeDisk() {
    const disk = new FailingDisk(installAt(chain, 4).snapshot());
    await COMMANDS.apply(disk, 5, { sync: false });
    await disk.removeFile(VERSION_FILE);
    return disk;
  }
  for await (const disk of afterEachFailedSync(makeDisk, (each) => COMMANDS.apply(each, 5, {}))) {
    await COMMANDS.apply(disk, 5, {});
    expectFilesOf(5, await disk.reboot(() => false));
  }
});

test("a version that is taken away is gone from the disk before its journal is", async () => {
  const disk = new FailingDisk(installAt(chain, 1).snapshot());
  const record = await InstallRecord.read(workspaceOn(disk), { versionFile: VERSION_FILE, patches: [] });
  await record.note({ lastGoodVersion: versionOf(0), begun: [versionOf(1)] });
  await record.removeVersion();
  expect(versionIn(await disk.reboot((path) => path.startsWith(".zipatch")))).toBeUndefined();
});
