import fs from "node:fs";
import { parsePatchList, selectRepository } from "@zipatch/format";
import { describe, expect, test } from "vitest";
import { hasShared, SHARED } from "../support/folders.ts";
import { savedForms } from "../support/text-forms.ts";

describe("patch lists", () => {
  const digest = "ab".repeat(20);
  const rows = [
    `70\t1\t1\t1\t2025.01.01.0000.0000\tsha1\t50\t${digest},${digest}\thttp://cdn.example/game/4e9a232b/D2025.01.01.0000.0000.patch`,
    `9\t1\t1\t1\t2025.01.02.0000.0000\tsha1\t50\t${digest}\thttp://cdn.example/game/ex6/0badf00d/D2025.01.02.0000.0000.patch`,
    "5\t1\t1\t1\t2025.01.03.0000.0000\thttp://cdn.example/boot/2b5cbc63/D2025.01.03.0000.0000.patch",
  ];
  const list = ["--B", "Content-Type: application/octet-stream", "", ...rows, "--B--", ""].join("\r\n");
  const sameInEveryForm = (text) => {
    const bare = text
      .split("\r\n")
      .filter((line) => /^\d/.test(line))
      .join("\r\n");
    for (const form of [text, bare, text.replaceAll("\r", "")].flatMap(savedForms)) {
      expect(parsePatchList(form)).toEqual(parsePatchList(text));
    }
  };

  test("read the same however they were saved", () => {
    expect(
      parsePatchList(list).map(({ repository, length, sha1 }) => [repository, length, sha1?.digests.length]),
    ).toEqual([
      ["game", 70, 2],
      ["ex6", 9, 1],
      ["boot", 5, undefined],
    ]);
    sameInEveryForm(list);
  });

  test.skipIf(!hasShared).each([
    ["boot-2023.09.14.txt", 1, 1],
    ["game-2023.09.28.txt", 19, 5],
  ])("so does the retail list %s", (name, count, repositories) => {
    const text = fs.readFileSync(`${SHARED}/retail/lists/${name}`, "utf8");
    expect([parsePatchList(text).length, new Set(parsePatchList(text).map((row) => row.repository)).size]).toEqual([
      count,
      repositories,
    ]);
    sameInEveryForm(text);
  });

  test("a faulty row is named by its line", () => {
    expect(() => parsePatchList(list.replace("70\t", "170\t"))).toThrow(/line 4 .* 2 digests for 4 blocks/);
    expect(() => parsePatchList(list.replace("D2025.01.03", "..%2FD2025.01.03"))).toThrow(/line 6 .* file name/);
  });

  test("one of several repositories must be chosen", () => {
    expect(() => selectRepository(parsePatchList(list))).toThrow("game, ex6, boot");
    expect(selectRepository(parsePatchList(list), "ex6")).toMatchObject([{ length: 9 }]);
  });
});
