// Builds release/zipatch and release/zipatch.exe from dist/: Node's own program with the command line inside.
import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buildSync } from "esbuild";
// @ts-expect-error It comes without types.
import { inject } from "postject";
import { programOf } from "./runtimes.ts";

const EXECUTABLES = { zipatch: "Linux Node", "zipatch.exe": "Windows Node" } as const;
const SENTINEL_FUSE = "NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2";

function prepareBlob(scratch: string): Buffer {
  const main = join(scratch, "zipatch.cjs");
  const output = join(scratch, "zipatch.blob");
  const config = join(scratch, "config.json");
  buildSync({
    entryPoints: ["dist/zipatch.js"],
    outfile: main,
    bundle: true,
    platform: "node",
    // The bundle makes a `require` from it, for Node's own modules.
    define: { "import.meta.url": "process.execPath" },
    logLevel: "error",
  });
  // A relative name, so that the builder's folders do not show in stack traces.
  writeFileSync(config, JSON.stringify({ main: "zipatch.cjs", output, disableExperimentalSEAWarning: true }));
  execFileSync(process.execPath, ["--experimental-sea-config", config], { cwd: scratch, stdio: "pipe" });
  return readFileSync(output);
}

const scratch = mkdtempSync(join(tmpdir(), "zipatch-executable-"));
try {
  const blob = prepareBlob(scratch);
  mkdirSync("release", { recursive: true });
  for (const [name, runtime] of Object.entries(EXECUTABLES)) {
    const path = join("release", name);
    copyFileSync(programOf(runtime), path);
    await inject(path, "NODE_SEA_BLOB", blob, { sentinelFuse: SENTINEL_FUSE });
    console.log(`Wrote ${path}.`);
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
