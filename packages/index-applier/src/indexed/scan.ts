// A scan is an update that cannot trust the install's version. It compares the files with the plan, and keeps only the
// work for regions that differ. The result must equal that of applying the whole plan.
import { pathKey, sumOf } from "@zipatch/common";
import { HAS_CRC32, HAS_SHA256, KIND_MASK, type Plan, UNAVAILABLE } from "@zipatch/format/internal";
import type { Workspace } from "../install/workspace.ts";
import type { FileCheck, Inspection } from "../verify/check-content.ts";
import { bytesToCheck, inspectFiles, isReadable } from "../verify/inspect-files.ts";
import type { FileWork } from "./work.ts";

/** Work on a file that the install may have in part already. */
export interface ScanRequest {
  /** What is done if nothing of the file can be kept. */
  file: FileWork;
  /** How many of its rows, from the first, are checked. The others are written in any case. */
  checkedRows: number;
}

export const scanWhole = (file: FileWork): ScanRequest => ({ file, checkedRows: file.rows.length });

/** A file that is made afresh must end up with its exact length, and zeros between its regions. */
const mustBeExact = ({ empties, cuts }: FileWork): boolean => empties || cuts;

function checkOf({ file, checkedRows }: ScanRequest): FileCheck {
  const { target, rows } = file;
  const isAll = checkedRows === target.regions.length && mustBeExact(file) === (target.emptiedBy !== undefined);
  if (isAll) return { target };
  const checked = new Set(rows.slice(0, checkedRows).map((row) => row - target.regions.firstRow));
  return { target, includes: (index) => (index === undefined ? mustBeExact(file) : checked.has(index)) };
}

export const bytesToScanOf = (toScan: readonly ScanRequest[]): number =>
  sumOf(toScan, (request) => bytesToCheck(checkOf(request)));

/** Whether a row has no digest. A scan cannot tell if its bytes are right, so it is written again. */
export function isUncheckable({ table }: Plan, row: number): boolean {
  const hasDigest = (table.flags[row] & (HAS_CRC32 | HAS_SHA256)) !== 0;
  return !hasDigest && (table.hasSource(row) || (table.flags[row] & KIND_MASK) === UNAVAILABLE);
}

/** What is left to do on a file that stays, or `undefined` if none of it is worth keeping. */
function narrow(plan: Plan, { file, checkedRows }: ScanRequest, found: Inspection): FileWork | undefined {
  const { firstRow } = file.target.regions;
  const rows = file.rows.filter((row, place) => {
    return place >= checkedRows || found.badRegions.has(row - firstRow) || isUncheckable(plan, row);
  });
  if (rows.length > 0 && rows.length === file.rows.length) return undefined;
  const gaps = found.badGaps.sort((a, b) => a.offset - b.offset);
  return { ...file, empties: false, cuts: mustBeExact(file), rows, gaps };
}

function isFinished({ rows, gaps, cuts, target }: FileWork, size: number): boolean {
  return rows.length === 0 && gaps.length === 0 && (cuts ? size === target.regions.end : size >= target.regions.end);
}

/** Reads the files, and returns the work that they really need. `spared` has the keys of those that hold good bytes. */
export async function scanFiles(
  plan: Plan,
  toScan: readonly ScanRequest[],
  workspace: Workspace,
): Promise<{ files: FileWork[]; spared: string[] }> {
  const files: FileWork[] = [];
  const spared: string[] = [];
  if (toScan.length === 0) return { files, spared };
  const deletedByName = new Set(plan.fsOps.flatMap((op) => (op.kind === "deleteFile" ? [pathKey(op.path)] : [])));
  const inspections = await inspectFiles(toScan.map(checkOf), workspace);
  for (const [place, request] of toScan.entries()) {
    await workspace.run.yieldIfDue();
    const found = inspections[place];
    const { path } = request.file.target;
    // Deleting a file and adding it again is how a chain changes the letter case of its name.
    const isRespelled = found?.diskPath !== path && deletedByName.has(pathKey(path));
    const left = isReadable(found) && !isRespelled ? narrow(plan, request, found) : undefined;
    if (left) spared.push(pathKey(path));
    if (!left || !isFinished(left, found?.size ?? 0)) files.push(left ?? request.file);
  }
  return { files, spared };
}
