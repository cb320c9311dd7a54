import { MemoryInstall } from "@zipatch/index-applier";
import { expect, test } from "vitest";
import { InstallRecord } from "../../packages/index-applier/src/state/install-record.ts";
import { journalFileOf } from "../../packages/index-applier/src/state/state-files.ts";
import { copyOver, dyingAt, versionIn, workspaceOn } from "../support/installs.ts";

const FILE = "game.ver";

async function installWith(files) {
  const install = new MemoryInstall();
  await copyOver(install, files);
  return install;
}

const recordOf = (install, options = {}, subject = { versionFile: FILE }) =>
  InstallRecord.read(workspaceOn(install, options), { ...subject, patches: [] });

async function begunAt1() {
  const install = await installWith({ [FILE]: "1" });
  await (await recordOf(install)).note({ lastGoodVersion: "1", begun: ["2", "3", "2"] });
  return install;
}

const filesOf = (install) => [...install.snapshot()].flatMap(([name, content]) => (content ? [name] : [])).sort();

test("a note holds each begun version once, and what the version file says at that moment", async () => {
  const install = await installWith({ [FILE]: "0" });
  const record = await recordOf(install);
  await copyOver(install, { [FILE]: "1" });
  await record.note({ lastGoodVersion: "1", begun: ["2", "3", "2"] });
  const expected = { version: "1", journal: { lastGoodVersion: "1", seen: "1", begun: ["2", "3"] } };
  expect([record, await recordOf(install)]).toMatchObject([expected, expected]);
});

test("the last version removes the journal", async () => {
  const install = await begunAt1();
  const record = await recordOf(install);
  await record.commit("3");
  expect([record.version, record.journal, versionIn(install, FILE)]).toEqual(["3", undefined, "3"]);
  expect(filesOf(install)).toEqual(["game.bck", FILE]);
});

test("an earlier version keeps the later ones that were begun", async () => {
  const install = await begunAt1();
  await (await recordOf(install)).commit("2", ["3"]);
  expect(await recordOf(install)).toMatchObject({
    version: "2",
    journal: { lastGoodVersion: "2", seen: "2", begun: ["3"] },
  });
});

/** Stops a commit at each of its steps in turn, and gives the different records that this leaves. */
async function recordsAfterStops(makeInstall, stillBegun) {
  const found = new Set();
  for (let steps = 0; steps < 30; steps++) {
    const install = await makeInstall();
    const committing = recordOf(dyingAt(install, steps)).then((record) => record.commit("2", stillBegun));
    await committing.catch(() => {});
    const { version, journal } = await recordOf(install);
    const doubt = journal?.isIncomplete
      ? "in doubt"
      : journal && `sound at ${journal.lastGoodVersion}, begun ${journal.begun}`;
    found.add(`${version} ${doubt ?? "alone"}`);
  }
  return [...found];
}

const torn = () => installWith({ [FILE]: "1", [journalFileOf(FILE)]: '{"kind":' });

test.each([
  ["the last version", begunAt1, [], ["1 sound at 1, begun 2,3", "2 alone"]],
  ["an earlier version", begunAt1, ["3"], ["1 sound at 1, begun 2,3", "2 sound at 2, begun 3"]],
  ["a version over a torn journal", torn, [], ["1 in doubt", "2 in doubt", "2 alone"]],
])("a stop anywhere in the commit of %s leaves a true record", async (_, makeInstall, stillBegun, records) => {
  expect(await recordsAfterStops(makeInstall, stillBegun)).toEqual(records);
});

test("a torn journal is doubt, with a warning", async () => {
  const warnings = [];
  const { journal } = await recordOf(await torn(), { onWarning: (text) => warnings.push(text) });
  expect(journal).toEqual({ begun: [], isIncomplete: true });
  expect(warnings).toEqual([expect.stringContaining("is torn")]);
});

test("a whole journal, or none, gives no warning", async () => {
  for (const install of [await begunAt1(), new MemoryInstall()]) {
    expect(await recordOf(install, { onWarning: expect.unreachable })).toBeInstanceOf(InstallRecord);
  }
});

test("removing the version leaves no version and no journal", async () => {
  const install = await begunAt1();
  const record = await recordOf(install);
  await record.removeVersion();
  expect([record.version, record.journal, filesOf(install)]).toEqual([undefined, undefined, []]);
});

test.each(["commit", "removeVersion"])("without a version file, %s only removes the journal", async (ending) => {
  const install = new MemoryInstall();
  const record = await recordOf(install, {}, {});
  await record.note({ begun: ["1"] });
  await record[ending]("1");
  expect([record.version, filesOf(install)]).toEqual([undefined, []]);
});
