import { checkSite, mirrorSite, type PruneOptions, pruneSite } from "@zipatch/plan-builder";
import { type Action, type CommandRun, type Report, UsageError } from "../command.ts";
import { readKeys } from "../inputs.ts";
import type { Flags } from "../options.ts";
import { count, size } from "../terminal.ts";

export async function siteOptionsOf(
  { site, onto, source: sources, sign, trust }: Flags,
  run: CommandRun,
): Promise<PruneOptions> {
  return {
    ...run.options,
    site,
    onto,
    sources,
    sign: (await readKeys(sign, "private")) ?? [],
    trust: await readKeys(trust),
  };
}

export async function checkChannel(location: string, flags: Flags, run: CommandRun): Promise<Report> {
  if (flags.source || flags.repository)
    throw new UsageError("--source and --repository are for a patch list, and --trust is for a channel.");
  const report = await checkSite(location, {
    ...run.options,
    trust: (await readKeys(flags.trust)) ?? [],
    deep: flags.deep,
  });
  const { isClean, problems, plansChecked, patchesChecked, daysLeft } = report;
  const life = daysLeft === undefined || daysLeft < 0 ? "" : ` The channel expires in ${count(daysLeft, "day")}.`;
  const verdict = isClean ? "players can update" : "players would fail";
  const lines = [
    ...problems.map(
      ({ severity, address, message }) =>
        `${severity.padEnd(8)} ${message.includes(address) ? "" : `${address}: `}${message}`,
    ),
    `Checked ${count(plansChecked, "plan")} and ${count(patchesChecked, "patch", "patches")}: ${verdict}.${life}`,
  ];
  return { ok: isClean, json: report, lines };
}

export const mirror: Action = async ([location], { site, trust, listed }, run) => {
  const result = await mirrorSite(location, { ...run.options, site, listed, trust: (await readKeys(trust)) ?? [] });
  const summary =
    result.upload.length > 0
      ? `Copied ${size(result.bytesCopied)} of ${result.channel}. New in ${site}, in this order:`
      : `${site} has all of ${result.channel} already.`;
  return { json: result, lines: [summary, ...result.upload] };
};

/** Only the addresses go to standard output, so that they can be piped to an uploader. */
export const prune: Action = async (_, flags, run) => {
  const { keep, dryRun } = flags;
  const result = await pruneSite({ ...(await siteOptionsOf(flags, run)), keep, dryRun });
  const amount = `${count(result.removed.length, "file")} (${size(result.bytesFreed)})`;
  const next =
    result.upload.length > 0
      ? ` Upload ${result.upload.join(", ")}, and then delete any that are listed from the server.`
      : "";
  run.log({
    event: "pruned",
    message: dryRun ? `Would prune ${amount}. Nothing was changed.` : `Pruned ${amount}.${next}`,
  });
  return { json: { ...(dryRun && { dryRun }), ...result }, lines: result.removed };
};
