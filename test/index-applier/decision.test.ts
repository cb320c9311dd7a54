import { NOTHING_INSTALLED, VersionChain } from "@zipatch/format/internal";
import { describe, expect, test } from "vitest";
import { decide } from "../../packages/index-applier/src/state/decision.ts";

const [V1, V2, V3, V4] = [2, 4, 6, 8].map((day) => `2025.01.0${day}.0000.0000`);
const DROPPED = "2025.01.03.0000.0000";
const ANCIENT = "2019.01.01.0000.0000";
const chainOf = (...names) => new VersionChain({ patches: names.map((name) => ({ name: `${name}.patch` })) });
const chain = chainOf(`H${V1}`, `D${V2}`, `D${V3}`);
const journal = (lastGoodVersion, begun, more = {}) => ({ lastGoodVersion, begun, seen: lastGoodVersion, ...more });
const byPlan = (state, itsChain) => decide(state, { by: "plan", chain: itsChain });
const decideFrom = (version, state, itsChain) => decide(state, { by: "plan", chain: itsChain, override: { version } });

function coverageOf(state, itsChain, override) {
  const { finding, coverage } = decide(state, { by: "patches", chain: itsChain, override });
  return coverage ? { ...coverage, refusal: coverage.isEnough ? undefined : "uncovered" } : { refusal: finding };
}

test.each([
  ["a version newer than the plan", V4, undefined, "newer"],
  ["a newer version as the journal's sound one", undefined, journal(V4, [V1]), "newer"],
  ["a garbled version", "\0\0", undefined, "unknown"],
  ["an empty version file", "", undefined, "unknown"],
  ["a version that the chain has dropped", DROPPED, undefined, "unknown"],
  ["a garbled version, and a journal", "?", journal("?", [V1]), "unversioned"],
  ["files but no version", undefined, undefined, "unversioned"],
  ["files and the version for nothing installed", NOTHING_INSTALLED, undefined, "unversioned"],
  ["a version from before the history", ANCIENT, undefined, "unversioned"],
  ["a version file that something else has written", V2, journal(V1, [V2, V3]), "rewritten"],
  ["a version file that has appeared", V1, journal(NOTHING_INSTALLED, [V1], { seen: undefined }), "rewritten"],
  ["a begun version newer than the plan", V1, journal(V1, [V2, V3, V4]), "overwritten"],
  ["an older version written over it", V2, journal(V2, [V1]), "overwritten"],
  ["its own version written over it", V2, journal(V2, [V2]), "overwritten"],
  ["a journal that may lack versions", V1, journal(V1, [], { isIncomplete: true }), "overwritten"],
  ["a version of the plan", V2, undefined, "trusted", 2],
  ["only later versions begun", V1, journal(V1, [V2]), "trusted", 1],
  ["those, and a version file that RemoveAll took", undefined, journal(V1, [V2]), "trusted", 1],
])("an install with %s", (_, version, itsJournal, finding, firstPatch = 0) => {
  expect(byPlan({ version, journal: itsJournal, hasFiles: true }, chain)).toMatchObject({ finding, firstPatch });
});

test("an empty folder is sound, with no patches", () => {
  expect(byPlan({ hasFiles: false }, chain)).toEqual({
    finding: "trusted",
    action: "update",
    lastGoodVersion: NOTHING_INSTALLED,
    firstPatch: 0,
  });
});

test.each([
  ["beats the version file", V1, undefined, "trusted", 1],
  ["beats a journal of another version", V1, journal(V3, [V1]), "trusted", 1],
  ["does not beat what a run from it found", V2, journal(V2, [V1, V2, V3]), "overwritten", 0],
  ["may be older than the history", ANCIENT, undefined, "trusted", 0],
  ["beats a journal that may lack versions", V2, journal(V2, [V1], { isIncomplete: true }), "trusted", 2],
  ["that nothing is installed beats any journal", NOTHING_INSTALLED, journal(NOTHING_INSTALLED, [V4]), "trusted", 0],
  ["must not be newer than the chain", V4, undefined, "newer", 0],
  ["must be of the chain", DROPPED, undefined, "unknown", 0],
])("the caller's word %s", (_, from, itsJournal, finding, firstPatch) => {
  const evidence = { version: V3, journal: itsJournal, hasFiles: true };
  expect(decideFrom(from, evidence, chain)).toMatchObject({ finding, firstPatch });
});

test("the version for nothing installed is neither newer nor unknown to a chain without retail names", () => {
  const evidence = { version: NOTHING_INSTALLED, hasFiles: false };
  for (const other of [chainOf("1.0", "1.1"), chainOf("D2011.01.01.0000.0000")]) {
    expect(byPlan(evidence, other)).toMatchObject({ finding: "trusted", firstPatch: 0 });
    expect(coverageOf(evidence, other)).toMatchObject({ owedCount: 0 });
  }
});

test("a plan with a base, which cannot scan, takes a start file and the caller at their word", () => {
  const tail = new VersionChain({ patches: [{ name: `D${V2}.patch` }, { name: `D${V3}.patch` }], baseVersion: V1 });
  const started = { version: V2, journal: journal(V2, [], { isIncomplete: true }), hasFiles: true };
  const overwritten = { ...started, journal: journal(V2, [V2]) };
  const lastGoodVersion = { finding: "trusted", firstPatch: 1 };
  expect([byPlan(started, tail), decideFrom(V2, overwritten, tail)]).toMatchObject([lastGoodVersion, lastGoodVersion]);
});

describe("patches one by one", () => {
  const deltas = (...versions) => chainOf(...versions.map((version) => `D${version}`));
  test.each([
    ["that follow the version", V1, undefined, deltas(V2), { owedCount: 0 }],
    ["that repeat some", V3, undefined, deltas(V2, V3, V4), { owedCount: 2 }],
    ["that span a dropped version", DROPPED, undefined, deltas(V1, V2, V3), { owedCount: 2 }],
    ["that end before the version", V3, undefined, deltas(V2), { refusal: "newer" }],
    ["that end before it and begin with a history", V4, undefined, chain, { owedCount: 0 }],
    ["that cover an unfinished update", V1, journal(V1, [V2, V3]), deltas(V2, V3), { owedCount: 2 }],
    ["that lack its start", V1, journal(V1, [V2, V3]), deltas(V3), { refusal: "uncovered", missing: [V2] }],
    ["that lack its end", V1, journal(V1, [V2, V3]), deltas(V2), { refusal: "uncovered", missing: [V3] }],
    [
      "that lack the end of a limited run",
      V1,
      journal(V1, [V2, V3], { endedCleanly: true }),
      deltas(V2),
      { isEnough: true, missing: [V3] },
    ],
    ["that do not undo an older repair", V2, journal(V2, [V1]), deltas(V3), { refusal: "uncovered" }],
    ["that lack what a backup took away", V1, journal(V2, [V3]), deltas(V3), { refusal: "uncovered", missing: [V2] }],
    ["that undo only an older repair", V3, journal(V3, [V2, V4]), deltas(V2, V4), { missing: [V3] }],
    ["that follow another launcher's", V2, journal(V1, [V2]), deltas(V2, V3), { owedCount: 1 }],
    [
      "that lack the start of a limited run",
      V1,
      journal(V1, [V2, V4], { endedCleanly: true }),
      deltas(V3),
      { refusal: "uncovered" },
    ],
    [
      "that lack the end of a limited run from no version",
      undefined,
      journal(undefined, [V3], { endedCleanly: true }),
      deltas(V2),
      { refusal: "uncovered" },
    ],
    [
      "that cover a start file's version",
      V1,
      journal(V1, [], { isIncomplete: true }),
      deltas(V1, V2),
      { owedCount: 1 },
    ],
    [
      "that cover a new install",
      undefined,
      journal(NOTHING_INSTALLED, [V2], { isIncomplete: true }),
      deltas(V2),
      { owedCount: 1 },
    ],
    ["after a torn journal", V1, journal(undefined, [], { isIncomplete: true }), deltas(V2), { refusal: "uncovered" }],
  ])("%s", (_, version, itsJournal, patches, coverage) => {
    expect(coverageOf({ version, journal: itsJournal, hasFiles: true }, patches)).toMatchObject(coverage);
  });

  test("are taken on the caller's word, whatever the journal says", () => {
    const evidence = { version: V3, journal: journal(V3, [V4]), hasFiles: true };
    const covered = { begun: [], isEnough: true, owedCount: 0, missing: [] };
    expect(coverageOf(evidence, deltas(V2), { version: V1 })).toEqual({ ...covered, lastGoodVersion: V1 });
    expect(coverageOf(evidence, deltas(V2), {})).toEqual({ ...covered, lastGoodVersion: V3 });
  });
});

describe("a channel", () => {
  const history = {
    changedVersions: ["1.1", "1.3"],
    withdrawnVersions: ["1.4"],
    otherVersions: ["1.5", "nightly"],
    obsoletePaths: [],
  };
  const goal = { by: "channel", chain: chainOf("1.0", "1.1", "1.2", "1.3"), history };
  test.each([
    ["a version of its chain", "1.2", undefined, "update"],
    ["another spelling of that", "1.2.0.0", undefined, "update"],
    ["a changed version", "1.1", undefined, "scan"],
    ["a changed version in the journal", undefined, journal("1.1", ["1.2"], { seen: undefined }), "scan"],
    ["a changed version that is the latest", "1.3", undefined, "update"],
    ["that, and a journal", "1.3", journal("1.3", []), "scan"],
    ["a withdrawn version", "1.4", undefined, "scan"],
    ["a way back from that, unfinished", "1.4", journal("1.4", ["1.0"]), "scan"],
    ["another release that is newer", "1.5", undefined, "refuse"],
    ["another release that cannot be compared", "nightly", undefined, "scan"],
    ["a name that it has never heard of", "beta", undefined, "refuse"],
    ["that name in the journal", undefined, journal("beta", ["1.0"], { seen: undefined }), "refuse"],
    ["an unknown version that is older", "1.1.5", undefined, "scan"],
    ["a pre-release of its latest", "1.3.0-rc1", undefined, "scan"],
    ["a pre-release of a later one", "1.3.1-rc1", undefined, "refuse"],
    ["a garbled version", "\0\0", undefined, "scan"],
    ["an empty version file", "", undefined, "scan"],
  ])("over %s", (_, version, itsJournal, action) => {
    const state = { version, journal: itsJournal, hasFiles: true };
    expect(decide(state, goal).action).toBe(action);
    expect(decide(state, { ...goal, allowDowngrade: true }).action).toBe(action === "refuse" ? "scan" : action);
  });
});

describe("a list", () => {
  const deltas = chainOf(`D${V2}`, `D${V3}`);
  test.each([
    ["a version before its rows", V1, undefined, deltas, "apply", 0],
    ["a version among them", V2, undefined, deltas, "apply", 1],
    ["a version after them", V4, undefined, chain, "apply", 3],
    ["that, and a journal", V4, journal(V4, [V1]), chain, "refuse"],
    ["an update that has begun a version after them", V1, journal(V1, [V2, V3, V4]), chain, "refuse"],
    ["an update that its rows cover", V1, journal(V1, [V2]), deltas, "apply", 0],
    ["an unfinished repair, where it has a history", V3, journal(V3, [V1, V2, V3]), chain, "restart", 0],
    ["an unfinished repair, where it has none", V3, journal(V3, [V1, V2, V3]), deltas, "refuse"],
    ["a garbled version, where it has a history", "?", undefined, chain, "restart", 0],
    ["a lost version, where it has none", undefined, undefined, deltas, "refuse"],
    ["a journal, where it has no rows", V1, journal(V1, [V2]), chainOf(), "refuse"],
  ])("over %s", (_, version, itsJournal, rows, action, firstPatch) => {
    const decision = decide({ version, journal: itsJournal, hasFiles: true }, { by: "list", chain: rows });
    expect(decision).toMatchObject(firstPatch === undefined ? { action } : { action, firstPatch });
  });
});
