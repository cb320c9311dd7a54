import {
  type ApplyOptions,
  type ApplyResult,
  applyPatches,
  IndexApplier,
  PlanVerifier,
  previewPatches,
} from "@zipatch/index-applier";
import { type Action, type CommandRun, type Report, UsageError } from "../command.ts";
import { openPlan, openPlanOrGame, openSource, theOnly } from "../inputs.ts";
import type { Flags } from "../options.ts";
import { describeTraffic, reportFindings, reportPreview } from "../reports.ts";
import { count, size } from "../terminal.ts";

const optionsOf = ({ from }: Flags, run: CommandRun): Omit<ApplyOptions, "sink"> => ({
  ...run.options,
  from,
  autoResume: true,
});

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

export const apply: Action = async ([location], flags, run) => {
  const plan = await openPlan(location, flags, run);
  const applier = new IndexApplier(openSource(flags, plan.patches, run), flags.dir);
  const options = optionsOf(flags, run);
  if (flags.dryRun) return reportPreview(await applier.dryRun(plan, options));
  const result = await applier.execute(plan, options);
  return reportResult(result, result.resumed ? "Resumed, and wrote" : "Wrote");
};

export const repair: Action = async ([location], flags, run) => {
  const plan = await openPlanOrGame(location, flags, run);
  if ("bytes" in plan) return (await import("./game.ts")).repairGame(location, plan, flags, run);
  if (!flags.source) throw new UsageError("--source is required with a plan. See `zipatch repair --help`.");
  const applier = new IndexApplier(openSource(flags, plan.patches, run), flags.dir);
  const options = optionsOf(flags, run);
  if (!flags.dryRun) return reportResult(await applier.repair(plan, options), "Repaired");
  const manifest = await new PlanVerifier(flags.dir).verify(plan, options);
  return reportPreview(await applier.dryRun(plan, { ...options, manifest }));
};

export const verify: Action = async ([location], flags, run) => {
  const plan = await openPlanOrGame(location, flags, run);
  if ("bytes" in plan) return (await import("./game.ts")).verifyGame(location, plan, flags, run);
  return reportFindings(
    await new PlanVerifier(flags.dir).verify(plan, { ...optionsOf(flags, run), strays: flags.strays }),
    flags,
  );
};

export const patch: Action = async (patches, flags, run) => {
  const { versionFile, strict, dir } = flags;
  const repository = theOnly("repository", flags.repository);
  const options = {
    ...optionsOf(flags, run),
    repository,
    versionFile,
    ignoreMissing: !strict,
  };
  if (flags.dryRun) return reportPreview(await previewPatches(patches, dir, options));
  const result = await applyPatches(patches, dir, options);
  const version = result.version === undefined ? "" : ` The install is at ${result.version}.`;
  const applied = count(result.patches.length, "patch", "patches");
  return { json: result, lines: [`Applied ${applied}, writing ${size(result.bytesWritten)}.${version}`] };
};
