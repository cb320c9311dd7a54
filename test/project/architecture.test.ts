import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { ROOT } from "../support/folders.ts";

const read = (...parts) => fs.readFileSync(path.join(ROOT, ...parts), "utf8");
const filesIn = (folder, pattern) =>
  fs
    .readdirSync(path.join(ROOT, folder), { recursive: true })
    .filter((name) => pattern.test(name))
    .map((name) => path.join(folder, name));
const importsOf = (file) =>
  Array.from(read(file).matchAll(/(?:from |import\()"([^"]+)"/g), ([, specifier]) => specifier);

const LIBRARIES = ["common", "format", "workers", "patch-source"];
const MAY_IMPORT = {
  common: [],
  format: ["common"],
  workers: ["common", "format"],
  "patch-source": ["common", "format"],
  "plan-builder": LIBRARIES,
  "index-applier": LIBRARIES,
  updater: ["common", "format", "patch-source", "index-applier"],
  cli: [...LIBRARIES, "plan-builder", "index-applier", "updater"],
};

describe.each(Object.entries(MAY_IMPORT))("%s", (name, allowed) => {
  const files = filesIn(`packages/${name}/src`, /\.ts$/);
  const specifiers = files.flatMap(importsOf).filter((specifier) => !/^(\.|node:)/.test(specifier));
  const packages = [...new Set(specifiers.map((specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0]))].sort();

  test("imports only the packages that the architecture allows", () => {
    expect(packages.filter((each) => each.startsWith("@zipatch/") && !allowed.includes(each.slice(9)))).toEqual([]);
    const reached = files.flatMap((file) =>
      importsOf(file)
        .filter((each) => /^\..*\.ts$/.test(each))
        .map((each) => path.join(path.dirname(file), each)),
    );
    expect(reached.filter((file) => !files.includes(file))).toEqual([]);
  });

  test("declares just the libraries that it uses, as the root does", () => {
    const [own, root] = [`packages/${name}/package.json`, "package.json"].map(
      (file) => JSON.parse(read(file)).dependencies,
    );
    expect(own).toEqual(Object.fromEntries(packages.map((each) => [each, root[each] ?? "workspace:*"])));
  });
});

test.each(["common", "format"])("%s uses nothing of Node's", (name) => {
  const usesNode = (file) => /"node:|\bBuffer\.|\bprocess\./.test(read(file));
  expect(filesIn(`packages/${name}/src`, /\.ts$/).filter(usesNode)).toEqual([]);
});

test("plans are made from patches, so the code of patches knows nothing of plans", () => {
  const imports = filesIn("packages/format/src/patch", /\.ts$/).flatMap(importsOf);
  expect(imports).toContain("./chunks.ts");
  expect(imports.filter((specifier) => /\/(plan|channel)\//.test(specifier))).toEqual([]);
});

test("every error code has a row in the docs, and a test or conformance case that expects it", () => {
  const codes = Array.from(
    /interface ErrorFields \{(.*?)\n\}/s.exec(read("packages/common/src/errors.ts"))[1].matchAll(/^ {2}(\w+):/gm),
    ([, code]) => code,
  );
  const tests = [...filesIn("test", /\.test\.ts$/), ...filesIn("fixtures/conformance", /case\.json$/)]
    .map((file) => read(file))
    .join();
  expect(codes).toHaveLength(30);
  expect(
    codes.filter((code) => !read("docs/errors.md").includes(`| \`${code}\` |`) || !tests.includes(`"${code}"`)),
  ).toEqual([]);
});
