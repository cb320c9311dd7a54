import { closeSync, ftruncateSync, mkdirSync, openSync, writeFileSync, writeSync } from "node:fs";
import { availableParallelism } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { emptyBlockHead, type Plan, sourceExtent } from "@zipatch/format/internal";
import { build } from "esbuild";
import type { BareWork } from "./bare-loop.ts";

/** Compiles the bare loop and deals out its work. Gives its command, less the folder. */
export async function bareCommand(plan: Plan, patches: string[], scratch: string): Promise<string[]> {
  const script = join(scratch, "bare.mjs");
  const workFile = join(scratch, "bare.json");
  const entry = fileURLToPath(new URL("bare-loop.ts", import.meta.url));
  await build({
    entryPoints: [entry],
    outfile: script,
    bundle: true,
    platform: "node",
    format: "esm",
    logLevel: "error",
  });
  const regions = plan.targets.flatMap(({ regions }, file) =>
    [...regions].flatMap((region): BareWork["shares"][number] => {
      const { offset, length, patch, source } = region;
      const extent = sourceExtent(region);
      return extent
        ? [[file, offset, length, patch, extent.offset, extent.length, source.kind === "blocks" ? source.skip : -1]]
        : [];
    }),
  );
  const total = regions.reduce((sum, [, , length]) => sum + length, 0);
  const shares: BareWork["shares"] = Array.from({ length: availableParallelism() }, () => []);
  let before = 0;
  for (const region of regions) {
    shares[Math.floor((before * shares.length) / total)].push(region);
    before += region[2];
  }
  writeFileSync(
    workFile,
    JSON.stringify({ patches, files: plan.targets.map(({ path }) => path), shares } satisfies BareWork),
  );
  return [process.execPath, script, workFile];
}

/** Does, off the clock, all that the bare loop leaves out: files, their sizes and their empty blocks. */
export function prepareBareInstall(plan: Plan, folder: string): void {
  for (const { path, regions } of plan.targets) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    const descriptor = openSync(join(folder, path), "w");
    ftruncateSync(descriptor, regions.end);
    for (const { source, offset, length } of regions) {
      const head =
        source.kind === "emptyBlock" && emptyBlockHead(source.units).subarray(source.skip, source.skip + length);
      if (head) writeSync(descriptor, head, 0, head.length, offset);
    }
    closeSync(descriptor);
  }
}
