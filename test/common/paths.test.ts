import { ancestorsOf, compareText, pathKey, safePath, troubleOnWindows } from "@zipatch/common";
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
    ["falcon/my.zipatch/name.", "falcon/my.zipatch/name."],
    ["my.zipatch", "my.zipatch"],
    [".zipatches", ".zipatches"],
  ])("%j is %j", (path, safe) => expect(safePath(path)).toBe(safe));

  test.each(["é".repeat(2049), "a/".repeat(65)])("one past a limit is refused", (path) =>
    expect(() => safePath(path)).toThrow(expect.objectContaining({ code: "InvalidField" })),
  );

  test("case is folded letter by letter", () => {
    expect(pathKey("Ärger/straße")).toBe(pathKey("äRGER/STRAßE"));
    expect(pathKey("straße")).not.toBe(pathKey("STRASSE"));
  });
});

test.each(["é".repeat(2048), Array(64).fill("a").join("/")])("a path at a limit is taken", (path) =>
  expect(safePath(path)).toBe(path),
);

test("half a surrogate pair is refused, since a disk would turn it into another name", () => {
  expect(() => safePath("a\ud800")).toThrow("not valid Unicode");
  expect(safePath("a😀")).toBe("a😀");
});

test("names with a letter that has no single capital are still told apart", () => {
  expect(["straße", "maße"].map(pathKey)).toEqual(["STRAßE", "MAßE"]);
});

test("a path's folders come nearest first, and text is ordered by its code units", () => {
  expect([...ancestorsOf("a/b/c")]).toEqual(["a/b", "a"]);
  expect([compareText("Z", "a"), compareText("a", "a"), compareText("a", "Z")]).toEqual([-1, 0, 1]);
});

test.each([
  ["a/what?", 'no "?"'],
  ["a\x01", "in a name"],
  ["end./a", "at the end"],
  ["a/end ", "at the end"],
  ["a b/.c.d", undefined],
])("on Windows, the trouble with %j is %j", (path, words) => {
  expect(troubleOnWindows(path)).toEqual(words && expect.stringContaining(words));
});
