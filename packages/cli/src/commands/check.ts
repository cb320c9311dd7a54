import { isUrl } from "@zipatch/common";
import { checkDownloads, type DownloadDamage } from "@zipatch/index-applier";
import { readListAt } from "@zipatch/patch-source/internal";
import { type Action, UsageError } from "../command.ts";
import { theOnly } from "../inputs.ts";
import { describeFault } from "../reports.ts";
import { count } from "../terminal.ts";

function describeBadBlocks({ blocks, blockSize }: DownloadDamage): string {
  if (!blocks) return "";
  return `bad ${blocks.length === 1 ? "block" : "blocks"} ${blocks.join(", ")} (of ${blockSize} bytes, from 0)`;
}

export const check: Action = async ([location], flags, run) => {
  if (flags.trust) return (await import("./site.ts")).checkChannel(location, flags, run);
  if (!flags.source)
    throw new UsageError(
      "--trust is required for a channel, and --source for a patch list. See `zipatch check --help`.",
    );
  const [folder, ...others] = flags.source;
  const repository = theOnly("repository", flags.repository);
  if (others.length > 0 || isUrl(folder)) throw new UsageError("check takes one --source, a folder of downloads.");
  const list = await readListAt(location, run);
  const report = await checkDownloads(list, folder, { ...run.options, repository });
  const { isClean, damaged, patchesChecked, checkedByLengthOnly } = report;
  const unhashed =
    checkedByLengthOnly > 0 ? ` (${checkedByLengthOnly} by length only, as the list has no digests)` : "";
  const verdict = isClean ? "no damage" : `${damaged.length} to download again`;
  const summary = `Checked ${count(patchesChecked, "patch", "patches")}${unhashed}: ${verdict}.`;
  return {
    ok: isClean,
    json: report,
    lines: [...damaged.map((damage) => describeFault(damage, describeBadBlocks(damage))), summary],
  };
};
