import { stat } from "node:fs/promises";
import type { RunOptions } from "@zipatch/format";
import {
  type ApplyOptions,
  type ApplyResult,
  applyPatches,
  IndexApplier,
  PlanVerifier,
  previewPatches,
} from "@zipatch/index-applier";
import { withPool } from "@zipatch/workers";
import { type Action, type Report, UsageError } from "../command.ts";
import { httpOptionsOf, openPlan, openPlanOrGame, openSource, theOnly } from "../inputs.ts";
import type { Flags } from "../options.ts";
import { describeTraffic, reportFindings, reportPreview } from "../reports.ts";
import { count, size } from "../terminal.ts";

function optionsOf({ from, only, sync, followLinks, jobs }: Flags, options: RunOptions): Omit<ApplyOptions, "sink"> {
  return { ...options, from, only, sync, followLinks, jobs, autoResume: true };
}

/** A plan of this size has thousands of regions. */
const LARGE_PLAN_BYTES = 2 ** 15;

/** For a command that goes through all of a plan: threads start while a large one is still being decoded. */
const withEarlyThreads =
  (command: Action): Action =>
  async (operands, flags, context, print) => {
    const isLarge = ((await stat(operands[0]).catch(() => undefined))?.size ?? 0) > LARGE_PLAN_BYTES;
    return withPool(isLarge ? Number.POSITIVE_INFINITY : 0, { ...context, jobs: flags.jobs }, (pool) =>
      command(operands, flags, { ...context, pool }, print),
    );
  };

function reportResult(result: ApplyResult, verb: string): Report {
  const { version, filesWritten, filesDeleted, bytesWritten, bytesSaved } = result;
  const deleted = filesDeleted > 0 ? `, deleted ${filesDeleted}` : "";
  const saved = bytesSaved === undefined ? "" : ` Saved ${size(bytesSaved)} against downloading the patches.`;
  const changes =
    filesWritten + filesDeleted > 0
      ? `${verb} ${count(filesWritten, "file")} (${size(bytesWritten)})${deleted}.`
      : "Nothing to do.";
  const lines = [
    `${changes}${version === undefined ? "" : ` The install is at ${version}.`}`,
    describeTraffic(result) + saved,
  ];
  return { json: result, lines };
}

export const apply: Action = async ([location], flags, context) => {
  const plan = await openPlan(location, flags, context);
  const applier = new IndexApplier(openSource(flags, plan.patches), flags.dir);
  const options = optionsOf(flags, context);
  if (flags.dryRun) return reportPreview(await applier.dryRun(plan, options));
  const result = await applier.execute(plan, options);
  return reportResult(result, result.resumed ? "Resumed, and wrote" : "Wrote");
};

export const repair: Action = withEarlyThreads(async ([location], flags, context) => {
  const plan = await openPlanOrGame(location, flags, context);
  if (plan instanceof Uint8Array) return (await import("./game.ts")).repairGame(location, plan, flags, context);
  if (!flags.source) throw new UsageError("--source is required with a plan. See `zipatch repair --help`.");
  const applier = new IndexApplier(openSource(flags, plan.patches), flags.dir);
  const options = optionsOf(flags, context);
  if (!flags.dryRun) return reportResult(await applier.repair(plan, options), "Repaired");
  const manifest = await new PlanVerifier(flags.dir).verify(plan, options);
  return reportPreview(await applier.dryRun(plan, { ...options, manifest }));
});

export const verify: Action = withEarlyThreads(async ([location], flags, context) => {
  const plan = await openPlanOrGame(location, flags, context);
  if (plan instanceof Uint8Array) return (await import("./game.ts")).verifyGame(location, plan, flags, context);
  return reportFindings(
    await new PlanVerifier(flags.dir).verify(plan, { ...optionsOf(flags, context), strays: flags.strays }),
    flags,
  );
});

export const patch: Action = async (patches, flags, context) => {
  const { versionFile, strict, dir } = flags;
  const repository = theOnly("repository", flags.repository);
  const options = {
    ...optionsOf(flags, context),
    repository,
    versionFile,
    ignoreMissing: !strict,
    http: httpOptionsOf(flags),
  };
  if (flags.dryRun) return reportPreview(await previewPatches(patches, dir, options));
  const result = await applyPatches(patches, dir, options);
  const version = result.version === undefined ? "" : ` The install is at ${result.version}.`;
  const applied = count(result.patches.length, "patch", "patches");
  return { json: result, lines: [`Applied ${applied}, writing ${size(result.bytesWritten)}.${version}`] };
};
