import { pathKey, safePath } from "@zipatch/common";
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
