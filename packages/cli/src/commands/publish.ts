import { stat } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { summarizePlan, withIo } from "@zipatch/format/internal";
import { isUrl } from "@zipatch/patch-source/internal";
import { buildPlan, createPatch, savePlan } from "@zipatch/plan-builder";
import { type Run, UsageError } from "../command.ts";
import { httpOptionsOf, openPlan, openSource, readKey } from "../inputs.ts";
import { count, size } from "../terminal.ts";
import { describeSavings } from "./inspect.ts";

export const plan: Run = async (inputs, flags, run) => {
  const { output, repository, versionFile, base, jobs } = flags;
  if (inputs.some((input) => resolve(input) === resolve(output))) throw new UsageError("-o names one of the inputs.");
  if (flags.trust !== undefined && flags.extend === undefined) throw new UsageError("--trust needs --extend here.");
  // A build can take an hour, so a place where its result cannot go is found out first.
  await withIo("write", output, () => stat(dirname(output)));
  const extend = flags.extend === undefined ? undefined : await openPlan(flags.extend, flags, run);
  const built = await buildPlan(inputs, {
    ...run,
    extend,
    source: extend && flags.source && openSource(flags, extend.patches),
    downloads: flags.source?.filter((location) => !isUrl(location)),
    sign: await readKey(flags.sign),
    http: httpOptionsOf(flags),
    baseVersion: base?.trim(),
    repository,
    versionFile,
    jobs,
  });
  const [planBytes, summary] = [await savePlan(built, output), summarizePlan(built)];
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

export const create: Run = async ([oldFolder, newFolder], { output, repository }, run) => {
  const result = await createPatch(oldFolder, newFolder, output, { ...run, repository });
  const { patchBytes, filesAdded, filesChanged, filesDeleted } = result;
  const changes = `${count(filesAdded, "file")} added, ${filesChanged} changed, ${filesDeleted} deleted`;
  return { json: { output, ...result }, lines: [`Wrote ${output} (${size(patchBytes)}): ${changes}.`] };
};
