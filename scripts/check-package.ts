// Installs the packed tarball and the git repository into empty projects, and uses each as a user would.
import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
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

const run = (command: string, cwd: string): string => execSync(command, { cwd, encoding: "utf8", stdio: "pipe" });

function useFrom(specifier: string, project: string): void {
  for (const folder of ["old", "new"]) mkdirSync(join(project, folder), { recursive: true });
  // Large enough for threads, and nearly incompressible, as the WebAssembly inflater needs.
  const content = Buffer.from(randomBytes(12e6).map((byte) => byte >> 1));
  writeFileSync(join(project, "new", "data.bin"), content);
  writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  writeFileSync(join(project, "program.ts"), PROGRAM);
  writeFileSync(join(project, "required.cts"), COMMON_JS_PROGRAM);
  run(`npm install --no-audit --no-fund "${specifier}"`, project);
  for (const line of ["create old new -o 1.patch", "plan 1.patch -o plan", "apply plan --dir by-command --source ."]) {
    assert.doesNotMatch(run(`npx --no zipatch ${line} 2>&1`, project), /warning/);
  }
  const compile = `--strict --module nodenext --target es2022 --types node --typeRoots "${resolve("node_modules/@types")}"`;
  run(`node "${resolve("node_modules/typescript/bin/tsc")}" ${compile} program.ts required.cts`, project);
  assert.equal(run("node required.cjs", project).trim(), "true");
  assert.equal(run("node program.js", project).trim(), "DuplicatePatch true");
  for (const install of ["by-command", "by-library"]) {
    assert.ok(content.equals(readFileSync(join(project, install, "data.bin"))));
  }
  console.log(`${specifier} works.`);
}

const scratch = mkdtempSync(join(tmpdir(), "zipatch-package-"));
try {
  const tarball = run(`npm pack --silent --pack-destination "${scratch}"`, ".").trim().split("\n").at(-1) ?? "";
  execSync(`npx --no -- publint run --strict "${join(scratch, tarball)}"`, { stdio: "inherit" });
  execSync(`npx --no -- attw --format ascii --no-emoji "${join(scratch, tarball)}"`, { stdio: "inherit" });
  useFrom(join(scratch, tarball), join(scratch, "from-tarball"));
  useFrom(`git+${pathToFileURL(resolve("."))}#${run("git rev-parse HEAD", ".").trim()}`, join(scratch, "from-git"));
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
