import { join, resolve } from "node:path";
import { isUrl } from "@zipatch/common";
import { summarizePlanInSteps, versionFromArgument } from "@zipatch/format/internal";
import { buildPlan, createPatch, savePlan, squashPlan } from "@zipatch/plan-builder";
import { type Action, UsageError } from "../command.ts";
import { checkOutput, openPlan, openSource, readKeys, theOnly } from "../inputs.ts";
import { count, size } from "../terminal.ts";
import { describeSavings } from "./inspect.ts";

export const plan: Action = async (inputs, flags, run) => {
  const { output, versionFile, base } = flags;
  const repository = theOnly("repository", flags.repository);
  theOnly("sign", flags.sign);
  if (inputs.some((input) => resolve(input) === resolve(output))) throw new UsageError("-o names one of the inputs.");
  if (flags.trust !== undefined && flags.extend === undefined) throw new UsageError("--trust needs --extend here.");
  await checkOutput(output, run);
  const extend = flags.extend === undefined ? undefined : await openPlan(flags.extend, flags, run);
  const built = await buildPlan(inputs, {
    ...run.options,
    extend,
    source: extend && flags.source && openSource(flags, extend.patches, run),
    // When a plan is extended, a source URL is for the old plan's patches. That server need not have the new ones.
    mirrors: flags.source?.filter((location) => !extend || !isUrl(location)),
    sign: (await readKeys(flags.sign, "private"))?.[0],
    baseVersion: base && versionFromArgument(base),
    repository,
    versionFile,
  });
  const summary = await run.complete(summarizePlanInSteps(built));
  const planBytes = await savePlan(built, output);
  const counts = { patches: summary.patches.length, targets: summary.targets.length };
  const content = `${count(counts.patches, "patch", "patches")}, ${count(counts.targets, "file")}, ${count(summary.regions, "region")}`;
  return {
    json: {
      output,
      planBytes,
      ...summary,
      ...counts,
      repository: built.repository,
      versionFile: built.versionFile,
      signed: built.signed,
    },
    lines: [
      `Wrote ${output} (${size(planBytes)}${built.signed ? ", signed" : ""}): ${content}.`,
      describeSavings(summary),
    ],
  };
};

export const create: Action = async ([oldFolder, newFolder], flags, run) => {
  const { output, versionFile } = flags;
  const repository = theOnly("repository", flags.repository);
  const result = await createPatch(oldFolder, newFolder, output, { ...run.options, repository, versionFile });
  const { patchBytes, filesAdded, filesChanged, filesDeleted } = result;
  const changes = `${count(filesAdded, "file")} added, ${filesChanged} changed, ${filesDeleted} deleted`;
  return { json: { output, ...result }, lines: [`Wrote ${output} (${size(patchBytes)}): ${changes}.`] };
};

export const squash: Action = async ([location], flags, run) => {
  const { output, from, source: sources = [] } = flags;
  const plan = await openPlan(location, flags, run);
  const inputs = [location, ...sources.flatMap((folder) => plan.patches.map(({ name }) => join(folder, name)))];
  if (inputs.some((input) => resolve(input) === resolve(output))) {
    throw new UsageError("-o names the plan or one of its patches. Write to another folder.");
  }
  const result = await squashPlan(plan, openSource(flags, plan.patches, run), output, { ...run.options, from });
  const { patchBytes, replacedBytes, version } = result;
  const line = `Wrote ${output} (${size(patchBytes)}), which takes an install from ${result.from} to ${version}, in place of ${size(replacedBytes)} of patches.`;
  return { json: { output, ...result }, lines: [line] };
};
