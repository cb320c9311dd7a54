import { isUrl } from "@zipatch/format/internal";
import { checkDownloads, type DownloadDamage } from "@zipatch/index-applier";
import { loadPatchList } from "@zipatch/patch-source/internal";
import { type Run, UsageError } from "../command.ts";
import { loadOptionsOf, theOnly } from "../inputs.ts";
import { count } from "../terminal.ts";

function describeDamage({
  path,
  reason,
  expectedSize,
  actualSize,
  blocks,
  blockSize,
  message,
}: DownloadDamage): string {
  const bad = blocks
    ? `bad ${blocks.length === 1 ? "block" : "blocks"} ${blocks.join(", ")} (of ${blockSize} bytes, from 0)`
    : "";
  if (reason === "missing") return `missing     ${path}`;
  if (reason === "ioError") return `unreadable  ${path}: ${message}`;
  if (reason === "wrongSize")
    return `wrong size  ${path}: ${actualSize} bytes, not ${expectedSize}${bad && `; ${bad}`}`;
  return `damaged     ${path}: ${bad}`;
}

export const check: Run = async ([location], flags, run) => {
  const { source: [folder, ...others] = [], jobs } = flags;
  const repository = theOnly("repository", flags.repository);
  if (others.length > 0 || isUrl(folder)) throw new UsageError("check takes one --source, a folder of downloads.");
  const list = await loadPatchList(location, loadOptionsOf(flags, run));
  const report = await checkDownloads(list, folder, { ...run, repository, jobs });
  const { isClean, damaged, patchesChecked, checkedByLengthOnly } = report;
  const unhashed =
    checkedByLengthOnly > 0 ? ` (${checkedByLengthOnly} by length only, as the list has no digests)` : "";
  const verdict = isClean ? "no damage" : `${damaged.length} to download again`;
  const summary = `Checked ${count(patchesChecked, "patch", "patches")}${unhashed}: ${verdict}.`;
  return { ok: isClean, json: report, lines: [...damaged.map(describeDamage), summary] };
};
