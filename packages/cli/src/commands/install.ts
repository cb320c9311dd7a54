import { stat } from "node:fs/promises";
import type { RunOptions } from "@zipatch/format";
import {
  type ApplyOptions,
  type ApplyResult,
  applyPatches,
  type Damage,
  IndexApplier,
  PlanVerifier,
  type Preview,
  previewPatches,
} from "@zipatch/index-applier";
import { withPool } from "@zipatch/workers";
import type { Report, Run } from "../command.ts";
import { openPlan, openSource } from "../inputs.ts";
import type { Flags } from "../options.ts";
import { count, size } from "../terminal.ts";

function optionsOf({ from, only, sync, followLinks, jobs }: Flags, options: RunOptions): Omit<ApplyOptions, "sink"> {
  return { ...options, from, only, sync, followLinks, jobs, autoResume: true };
}

/** A plan of this size has thousands of regions. */
const LARGE_PLAN_BYTES = 2 ** 15;

/** For a command that goes through all of a plan: threads start while a large one is still being decoded. */
const withEarlyThreads =
  (command: Run): Run =>
  async (operands, flags, run) => {
    const isLarge = ((await stat(operands[0]).catch(() => undefined))?.size ?? 0) > LARGE_PLAN_BYTES;
    return withPool(isLarge ? Number.POSITIVE_INFINITY : 0, { ...run, jobs: flags.jobs }, (pool) =>
      command(operands, flags, { ...run, pool }),
    );
  };

const BLOCKED_BY = { held: "held", readOnly: "read-only", readOnlyDrive: "read-only drive", failed: "not writable" };

function reportPreview(preview: Pick<Preview, "deletes" | "writes"> & Partial<Preview>): Report {
  const { deletes, writes, fetches = [], blocked = [], bytesToFetch } = preview;
  const fetching = bytesToFetch === undefined ? "" : `, fetching ${size(bytesToFetch)}`;
  const lines = [
    ...deletes.map((path) => `delete  ${path}`),
    ...writes.map(({ path, bytes }) => `write   ${path} (${size(bytes)})`),
    ...fetches.map(({ patch, bytes }) => `fetch   ${patch} (${size(bytes)})`),
    ...blocked.map(({ path, reason }) => `blocked ${path} (${BLOCKED_BY[reason]})`),
    `Would delete ${deletes.length} and write ${count(writes.length, "file")}${fetching}. Nothing was changed.`,
  ];
  return { json: { dryRun: true, ...preview }, lines };
}

function reportResult(result: ApplyResult, verb: string): Report {
  const { version, filesWritten, filesDeleted, bytesWritten, bytesFetched, requests, retries, bytesSaved } = result;
  const deleted = filesDeleted > 0 ? `, deleted ${filesDeleted}` : "";
  const saved = bytesSaved === undefined ? "" : ` Saved ${size(bytesSaved)} against downloading the patches.`;
  const changes =
    filesWritten + filesDeleted > 0
      ? `${verb} ${count(filesWritten, "file")} (${size(bytesWritten)})${deleted}.`
      : "Nothing to do.";
  const lines = [
    `${changes}${version === undefined ? "" : ` The install is at ${version}.`}`,
    `Fetched ${size(bytesFetched)} in ${count(requests, "request")}, with ${count(retries, "retry", "retries")}.${saved}`,
  ];
  return { json: result, lines };
}

export const apply: Run = async ([location], flags, run) => {
  const plan = await openPlan(location, flags, run);
  const [applier, options] = [new IndexApplier(openSource(flags, plan.patches), flags.dir), optionsOf(flags, run)];
  if (flags.dryRun) return reportPreview(await applier.dryRun(plan, options));
  const result = await applier.execute(plan, options);
  return reportResult(result, result.resumed ? "Resumed, and wrote" : "Wrote");
};

export const repair: Run = withEarlyThreads(async ([location], flags, run) => {
  const plan = await openPlan(location, flags, run);
  const [applier, options] = [new IndexApplier(openSource(flags, plan.patches), flags.dir), optionsOf(flags, run)];
  if (!flags.dryRun) return reportResult(await applier.repair(plan, options), "Repaired");
  const manifest = await new PlanVerifier(flags.dir).verify(plan, options);
  return reportPreview(await applier.dryRun(plan, { ...options, manifest }));
});

function describeDamage({ path, reason, expectedSize, actualSize, regions, gaps, message }: Damage): string {
  if (reason === "missing") return `missing     ${path}`;
  if (reason === "unreadable") return `unreadable  ${path}: ${message}`;
  if (reason === "wrongSize") return `wrong size  ${path}: ${actualSize} bytes, not ${expectedSize}`;
  return `damaged     ${path}: ${count(regions.length + gaps.length, "bad region")}`;
}

export const verify: Run = withEarlyThreads(async ([location], flags, run) => {
  const plan = await openPlan(location, flags, run);
  const manifest = await new PlanVerifier(flags.dir).verify(plan, { ...optionsOf(flags, run), strays: flags.strays });
  const { isClean, damaged, strays = [], filesChecked, bytesChecked } = manifest;
  const verdict = isClean ? "no damage" : `${damaged.length} damaged. \`zipatch repair\` mends that`;
  const summary = `Checked ${count(filesChecked, "file")} (${size(bytesChecked)}): ${verdict}.`;
  return {
    ok: isClean,
    json: manifest,
    lines: [...damaged.map(describeDamage), ...strays.map((path) => `stray       ${path}`), summary],
  };
});

export const patch: Run = async (patches, flags, run) => {
  const { repository, versionFile, strict, dir } = flags;
  const options = { ...optionsOf(flags, run), repository, versionFile, ignoreMissing: !strict };
  if (flags.dryRun) return reportPreview(await previewPatches(patches, dir, options));
  const result = await applyPatches(patches, dir, options);
  const version = result.version === undefined ? "" : ` The install is at ${result.version}.`;
  const applied = count(result.patches.length, "patch", "patches");
  return { json: result, lines: [`Applied ${applied}, writing ${size(result.bytesWritten)}.${version}`] };
};
