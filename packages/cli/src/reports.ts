import type { Damage, Preview, RepairManifest } from "@zipatch/index-applier";
import type { SourceStats } from "@zipatch/patch-source";
import type { Report } from "./command.ts";
import { count, size } from "./terminal.ts";

const BLOCKED_BY = { held: "held", readOnly: "read-only", readOnlyDrive: "read-only drive", failed: "not writable" };

export function reportPreview(preview: Pick<Preview, "deletes" | "writes"> & Partial<Preview>): Report {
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

export function describeTraffic({ bytesFetched, requests, retries }: SourceStats): string {
  return `Fetched ${size(bytesFetched)} in ${count(requests, "request")}, with ${count(retries, "retry", "retries")}.`;
}

function describeDamage({ path, reason, expectedSize, actualSize, regions, gaps, message }: Damage): string {
  if (reason === "missing") return `missing     ${path}`;
  if (reason === "unreadable") return `unreadable  ${path}: ${message}`;
  if (reason === "wrongSize") return `wrong size  ${path}: ${actualSize} bytes, not ${expectedSize}`;
  return `damaged     ${path}: ${count(regions.length + gaps.length, "bad region")}`;
}

export function reportFindings(findings: Omit<RepairManifest, "planCrc32" | "only">): Report {
  const { isClean, damaged, strays = [], filesChecked, bytesChecked, newerVersion } = findings;
  const finding =
    newerVersion === undefined
      ? "damaged. `zipatch repair` mends that"
      : `differ, and the install is at ${newerVersion}, after this plan's end. Get a newer plan`;
  const verdict = isClean ? "no damage" : `${damaged.length} ${finding}`;
  const summary = `Checked ${count(filesChecked, "file")} (${size(bytesChecked)}): ${verdict}.`;
  const lines = [...damaged.map(describeDamage), ...strays.map((path) => `stray       ${path}`), summary];
  return { ok: isClean, json: findings, lines };
}
