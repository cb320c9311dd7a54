// Builds release/zipatch and release/zipatch.exe from dist/: Node's own program with the command line inside.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buildSync } from "esbuild";
// @ts-expect-error It comes without types.
import { inject } from "postject";
import { programOf } from "./runtimes.ts";

/** For each: the Node that it is made of, and one of the same release that runs here and prepares its content. */
const EXECUTABLES = {
  zipatch: { runtime: programOf("Linux Node"), preparer: process.execPath },
  "zipatch.exe": {
    runtime: programOf("Windows Node"),
    preparer: programOf(process.platform === "win32" ? "Windows Node" : "Node 22"),
  },
};

const SENTINEL_FUSE = "NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2";

function bundle(scratch: string): void {
  buildSync({
    entryPoints: ["dist/zipatch.js"],
    outfile: join(scratch, "zipatch.cjs"),
    bundle: true,
    platform: "node",
    // The bundle makes a `require` from it, for Node's own modules.
    define: { "import.meta.url": "process.execPath" },
    logLevel: "error",
  });
}

function prepareBlob(preparer: string, scratch: string): Buffer {
  const output = join(scratch, "zipatch.blob");
  const config = join(scratch, "config.json");
  // A relative name, so that the builder's folders do not show in stack traces.
  const settings = { main: "zipatch.cjs", output, disableExperimentalSEAWarning: true, execArgvExtension: "none" };
  writeFileSync(config, JSON.stringify(settings));
  execFileSync(preparer, ["--experimental-sea-config", config], { cwd: scratch, stdio: "pipe" });
  return readFileSync(output);
}

/**
 * A NODE_OPTIONS that is meant for another program can keep Node from starting. `execArgvExtension` turns that variable
 * off. A Node that is too old for it gets the variable's name changed in its program instead.
 */
function ignoringNodeOptions(program: Buffer): Buffer {
  if (program.includes("execArgvExtension")) return program;
  const name = "NODE_OPTIONS\0";
  for (let at = program.indexOf(name); at >= 0; at = program.indexOf(name, at)) program.write("NODE_IGNORED", at);
  return program;
}

const scratch = mkdtempSync(join(tmpdir(), "zipatch-executable-"));
try {
  bundle(scratch);
  mkdirSync("release", { recursive: true });
  for (const [name, { runtime, preparer }] of Object.entries(EXECUTABLES)) {
    const path = join("release", name);
    writeFileSync(path, ignoringNodeOptions(readFileSync(runtime)), { mode: 0o755 });
    await inject(path, "NODE_SEA_BLOB", prepareBlob(preparer, scratch), { sentinelFuse: SENTINEL_FUSE });
    console.log(`Wrote ${path}.`);
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
