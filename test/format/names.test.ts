import { pathKey, safePath } from "@zipatch/common";
import { inChainOrder } from "@zipatch/format/internal";
import { describe, expect, test } from "vitest";

describe("paths", () => {
  const unsafe = [
    "..",
    "a/../b",
    "a\\..\\b",
    "/a",
    "\\\\host\\a",
    "C:a",
    "a:stream",
    "a\0b",
    "NUL",
    "a/com1.txt",
    "aux .x",
    "a/.. /b",
    ".zipatch/x",
    "./.ZIPATCH",
    ".zipatch./x",
    "ZIPATC~1/x",
    "",
    ".",
  ];
  test.each(unsafe)("%j is unsafe", (path) =>
    expect(() => safePath(path)).toThrow(expect.objectContaining({ code: "UnsafeTargetPath", path })),
  );

  test.each([
    ["a\\b", "a/b"],
    ["./a//b/", "a/b"],
    ["console/null", "console/null"],
    ["a/.zipatch", "a/.zipatch"],
    ["a..b", "a..b"],
  ])("%j is %j", (path, safe) => expect(safePath(path)).toBe(safe));

  test.each(["é".repeat(2049), "a/".repeat(65)])("one past a limit is refused", (path) =>
    expect(() => safePath(path)).toThrow(expect.objectContaining({ code: "InvalidField" })),
  );

  test("case is folded letter by letter", () => {
    expect(pathKey("Ärger/straße")).toBe(pathKey("äRGER/STRAßE"));
    expect(pathKey("straße")).not.toBe(pathKey("STRASSE"));
  });
});

test("retail names are put in chain order, and others are left alone", () => {
  const order = (names) => inChainOrder(names.map((name) => ({ name }))).map(({ name }) => name);
  const retail = [
    "D2023.12.01.0000.0000",
    "H2024.05.31.0000.0000b",
    "H2024.05.31.0000.0000aa",
    "D2024.05.31.0000.0000",
  ].map((name) => `${name}.patch`);
  expect(order(retail.toSorted())).toEqual(retail);
  expect(order([...retail.toReversed(), "mod.patch"])).toEqual([...retail.toReversed(), "mod.patch"]);
});
