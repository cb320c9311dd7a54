import { describe, expect, test } from "vitest";
import { encodeWithCrc } from "../../packages/index-applier/src/state/checksummed-json.ts";
import { decodeJournal, encodeJournal, journalInForce } from "../../packages/index-applier/src/state/journal.ts";

const [V1, V2, V3] = [2, 4, 6].map((day) => `2025.01.0${day}.0000.0000`);
const journal = (lastGoodVersion, begun, more = {}) => ({ lastGoodVersion, begun, seen: lastGoodVersion, ...more });

describe("the journal", () => {
  const finishing = journal(V1, [V2, V3], { next: { lastGoodVersion: V2, begun: [V3] } });

  test("is read as it was written, and not at all once torn or altered", () => {
    const bytes = encodeJournal(finishing);
    expect(decodeJournal(bytes)).toEqual(finishing);
    expect(decodeJournal(bytes.subarray(0, -5))).toBeUndefined();
    expect(decodeJournal(Buffer.from(Buffer.from(bytes).toString().replace(V1, V2)))).toBeUndefined();
  });

  test("is stored under the keys of format 1", () => {
    expect(JSON.parse(Buffer.from(encodeJournal({ ...finishing, endedCleanly: true })))).toMatchObject({
      sound: V1,
      begun: [V2, V3],
      seen: V1,
      isSettled: true,
      next: { sound: V2, begun: [V3] },
    });
  });

  test("goes by whether the version file was written before a stop", () => {
    expect(journalInForce(finishing, V1)).toEqual(journal(V1, [V2, V3]));
    expect(journalInForce(finishing, V2)).toEqual(journal(V2, [V3]));
    expect(journalInForce({ ...finishing, next: { lastGoodVersion: V3, begun: [] } }, V3)).toBeUndefined();
  });
});

describe("a journal with a right CRC", () => {
  const sealed = (change) => encodeWithCrc({ kind: "journal", schemaVersion: 1, begun: [], ...change });

  test.each([
    { kind: "checkpoint" },
    { schemaVersion: "1" },
    { begun: V1 },
    { begun: [1] },
    { sound: 1 },
    { seen: 1 },
    { next: null },
    { next: { sound: V1 } },
    { next: { begun: [] } },
  ])("and %j counts as torn", (change) => expect(decodeJournal(sealed(change))).toBeUndefined());

  test("and no versions is whole", () => expect(decodeJournal(sealed({}))).toEqual({ begun: [] }));

  test("from a later release is an error, and is not guessed at", () => {
    const error = { code: "SchemaVersionMismatch", kind: "checkpoint", found: 2, expected: 1 };
    expect(() => decodeJournal(sealed({ schemaVersion: 2 }))).toThrow(expect.objectContaining(error));
  });
});
