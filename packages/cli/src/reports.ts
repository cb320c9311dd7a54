import { existsSync } from "node:fs";
import type { Damage, DownloadDamage, RepairManifest } from "@zipatch/index-applier";
import type { SourceStats } from "@zipatch/patch-source";
import type { GamePreview } from "@zipatch/updater";
import { type Report, UsageError } from "./command.ts";
import type { Flags } from "./options.ts";
import { count, size } from "./terminal.ts";

const BLOCKED_BY = { held: "held", readOnly: "read-only", readOnlyDrive: "read-only drive", failed: "not writable" };

export const describeStray = (path: string): string => `delete  ${path} (not one of the game's files)`;

export function reportPreview(preview: Pick<GamePreview, "deletes" | "writes"> & Partial<GamePreview>): Report {
  const { deletes, writes, fetches = [], blocked = [], straysDeleted = [], bytesToFetch, changesUnknown } = preview;
  const fetching = bytesToFetch === undefined ? "" : `, fetching ${size(bytesToFetch)}`;
  const summary = changesUnknown
    ? `Would apply ${count(fetches.length, "patch", "patches")}${fetching}. A list does not tell which files they change.`
    : `Would delete ${deletes.length} and write ${count(writes.length, "file")}${fetching}.`;
  const strays = new Set(straysDeleted);
  const lines = [
    ...deletes.map((path) => (strays.has(path) ? describeStray(path) : `delete  ${path}`)),
    ...writes.map(({ path, bytes }) => `write   ${path} (${size(bytes)})`),
    ...fetches.map(({ patch, bytes }) => `fetch   ${patch} (${size(bytes)})`),
    ...blocked.map(({ path, reason }) => `blocked ${path} (${BLOCKED_BY[reason]})`),
    `${summary} Nothing was changed.`,
  ];
  return { json: { dryRun: true, ...preview, ...(changesUnknown && { bytesToWrite: undefined }) }, lines };
}

export function describeTraffic({ bytesFetched, requests, retries }: SourceStats): string {
  return `Fetched ${size(bytesFetched)} in ${count(requests, "request")}, with ${count(retries, "retry", "retries")}.`;
}

interface Fault extends Pick<Damage, "path" | "expectedSize" | "actualSize" | "message" | "held"> {
  reason: Damage["reason"] | DownloadDamage["reason"];
}

/** One line for a file of an install, or for a download. `badParts` says where its content is wrong. */
export function describeFault(
  { path, reason, expectedSize, actualSize, message, held }: Fault,
  badParts: string,
): string {
  if (held) return `held        ${path}`;
  if (reason === "missing") return `missing     ${path}`;
  if (reason === "unreadable" || reason === "ioError") return `unreadable  ${path}: ${message}`;
  if (reason !== "wrongSize") return `damaged     ${path}: ${badParts}`;
  return `wrong size  ${path}: ${actualSize} bytes, not ${expectedSize}${badParts && `; ${badParts}`}`;
}

function describeDamage(damage: Damage): string {
  if (damage.outdated) return `outdated    ${damage.path}`;
  const badRegions =
    damage.reason === "badRegions" ? count(damage.regions.length + damage.gaps.length, "bad region") : "";
  return describeFault(damage, badRegions);
}

type Findings = Omit<RepairManifest, "planCrc32" | "only"> & { noInstall?: boolean };

function verdictOf({ damaged, filesChecked, newerVersion }: Findings): string {
  const held = damaged.filter((damage) => damage.held).length;
  const outdated = damaged.filter((damage) => damage.outdated).length;
  const differing = damaged.length - held - outdated;
  const finding =
    newerVersion === undefined
      ? "damaged. `zipatch repair` mends that"
      : `differ, and the install is at ${newerVersion}, after this plan's end. Get a newer plan`;
  const sentences = [
    ...(differing > 0 ? [`${differing} ${finding}`] : []),
    ...(outdated > 0 && differing > 0 ? [`It also updates ${outdated} outdated`] : []),
    ...(outdated > 0 && differing === 0
      ? [`no damage, but ${outdated} outdated. \`zipatch update\` brings the latest version`]
      : []),
    ...(held > 0 ? [`${held} held by another program, and not read. Close that and verify again`] : []),
  ];
  return sentences.join(". ") || (filesChecked === 0 ? "the plan has none" : "no damage");
}

export function reportFindings(findings: Findings, { dir, only }: Flags): Report {
  const { isClean, damaged, strays = [], filesChecked, bytesChecked } = findings;
  if (filesChecked === 0 && only) {
    throw new UsageError(`No file matches --only ${only.join(" or ")}, so none was checked.`);
  }
  if (!existsSync(dir) || findings.noInstall) {
    const content =
      damaged.length > 0 ? ` It should hold ${count(damaged.length, "file")}, such as ${damaged[0].path}.` : "";
    const message = `The folder ${dir} ${existsSync(dir) ? "holds no install" : "does not exist"}.${content}`;
    return { ok: false, json: { ...findings, message }, lines: [message] };
  }
  const summary = `Checked ${count(filesChecked, "file")} (${size(bytesChecked)}): ${verdictOf(findings)}.`;
  const lines = [...damaged.map(describeDamage), ...strays.map((path) => `stray       ${path}`), summary];
  return { ok: isClean, json: findings, lines };
}
