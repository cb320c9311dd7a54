// Installs the last commit in each way that the README gives, from a clone with nothing set up, and uses it as a user would.
import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";

const PROGRAM = `
import { ZiPatchError } from "zipatch-toolkit/format";
import { IndexApplier } from "zipatch-toolkit/index-applier";
import { FilePatchSource } from "zipatch-toolkit/patch-source";
import { PlanBuilder } from "zipatch-toolkit/plan-builder";

let threads = 0;
process.on("worker", () => threads++);
const builder = new PlanBuilder();
await builder.addPatch("1.patch");
const plan = await builder.finish();
const onWarning = (message: string): void => console.log(message);
await new IndexApplier(new FilePatchSource(".", plan.patches), "by-library").execute(plan, { onWarning });
await builder.addPatch("1.patch").catch((error: unknown) => {
  // @ts-expect-error The code has not narrowed the fields yet.
  if (error instanceof ZiPatchError) error.tag;
  if (error instanceof ZiPatchError && error.code === "DuplicatePatch") console.log(error.code, threads > 0);
});
`;

const COMMON_JS_PROGRAM = `
import toolkit = require("zipatch-toolkit");
import format = require("zipatch-toolkit/format");

// @ts-expect-error The types are found, and know of no such name.
toolkit.missing;
console.log(toolkit.ZiPatchError === format.ZiPatchError);
`;

const run = (command: string, cwd: string, env = process.env): string =>
  execSync(command, { cwd, env, encoding: "utf8", stdio: "pipe" });

/** Makes two builds of a game. The second is large enough for threads, and dense enough for the WebAssembly inflater. */
function makeBuilds(project: string): Buffer {
  for (const folder of ["empty", "v1", "v2"]) mkdirSync(join(project, folder), { recursive: true });
  const content = Buffer.from(randomBytes(12e6).map((byte) => byte >> 1));
  writeFileSync(join(project, "v1", "data.bin"), content.subarray(0, 1000));
  writeFileSync(join(project, "v2", "data.bin"), content);
  return content;
}

const RELEASES = [
  "keygen -o release",
  "create empty v1 -o v1.patch",
  "publish v1.patch --site site --sign release.pem --version-file version.txt",
  "update site/stable.json --dir game --trust release.pub.pem",
  "create v1 v2 -o v2.patch",
  "publish v2.patch --site site --sign release.pem",
  "update site/stable.json --dir game --trust release.pub.pem",
];

/** Runs one of the README's blocks in `cwd`, with a global folder of its own, and then releases a game with the command. */
function useCommand(install: string, cwd: string, project: string): void {
  const prefix = join(project, "global");
  const path = [join(prefix, "bin"), prefix, process.env.PATH].join(delimiter);
  // The settings of the npm that runs this script would not be there for a user.
  const usual = Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache)$)/i.test(name));
  const env = {
    ...Object.fromEntries(usual),
    npm_config_prefix: prefix,
    PATH: path,
    REPOSITORY: pathToFileURL(".").href,
  };
  const content = makeBuilds(project);
  for (const line of install.trim().split("\n")) run(line, cwd, env);
  for (const line of RELEASES) assert.doesNotMatch(run(`zipatch ${line} 2>&1`, project, env), /warning/);
  assert.ok(content.equals(readFileSync(join(project, "game", "data.bin"))));
  console.log(`This works: ${install.trim().replaceAll("\n", " && ")}`);
}

function useLibrary(tarball: string, project: string): void {
  const content = makeBuilds(project);
  writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  writeFileSync(join(project, "program.ts"), PROGRAM);
  writeFileSync(join(project, "required.cts"), COMMON_JS_PROGRAM);
  run(`npm install --no-audit --no-fund "${tarball}"`, project);
  run("npx --no zipatch create empty v2 -o 1.patch", project);
  const compile = `--strict --module nodenext --target es2022 --types node --typeRoots "${resolve("node_modules/@types")}"`;
  run(`node "${resolve("node_modules/typescript/bin/tsc")}" ${compile} program.ts required.cts`, project);
  assert.equal(run("node required.cjs", project).trim(), "true");
  assert.equal(run("node program.js", project).trim(), "DuplicatePatch true");
  assert.ok(content.equals(readFileSync(join(project, "by-library", "data.bin"))));
  console.log("The library works, imported and required.");
}

const blocks = Array.from(readFileSync("README.md", "utf8").matchAll(/```sh\n(.*?)```/gs), ([, code]) => code);
const [fromGit, fromClone] = blocks.filter((code) => code.includes("npm install -g"));
const scratch = mkdtempSync(join(tmpdir(), "zipatch-package-"));
try {
  const clone = join(scratch, "clone");
  run(`git clone --quiet . "${clone}"`, ".");
  useCommand(fromGit, scratch, join(scratch, "from-git"));
  useCommand(fromClone, clone, join(scratch, "from-clone"));
  const tarball = join(clone, readdirSync(clone).find((name) => name.endsWith(".tgz")) ?? "");
  execSync(`npx --no -- publint run --strict "${tarball}"`, { stdio: "inherit" });
  execSync(`npx --no -- attw --format ascii --no-emoji "${tarball}"`, { stdio: "inherit" });
  useLibrary(tarball, join(scratch, "library"));
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
