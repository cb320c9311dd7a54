import { stat } from "node:fs/promises";
import { join } from "node:path";
import { pathKey, type Run, type RunOptions, withRun } from "@zipatch/common";
import { type ListedPatch, selectRepository } from "@zipatch/format/internal";
import type { ThreadOptions } from "@zipatch/workers";
import { checkFiles, expectationOf } from "./hash-verifier.ts";

export interface DownloadDamage {
  /** The patch's name. */
  path: string;
  reason: "missing" | "wrongSize" | "blockMismatches" | "ioError";
  expectedSize: number;
  actualSize?: number;
  /** The numbers of the bad blocks, from 0, and their size. */
  blocks?: number[];
  blockSize?: number;
  message?: string;
}

export interface DownloadReport {
  isClean: boolean;
  damaged: DownloadDamage[];
  patchesChecked: number;
  /** How many of them have no digests in the list, so that only their length was checked. */
  checkedByLengthOnly: number;
}

/** Checks the patches in a folder against their list. `repository` is needed where the list repeats a name. */
export function checkDownloads(
  list: readonly ListedPatch[],
  folder: string,
  options: RunOptions & ThreadOptions & { repository?: string } = {},
): Promise<DownloadReport> {
  return withRun({ list, folder, options }, (run) => checkRows(list, folder, run));
}

async function checkRows(
  list: readonly ListedPatch[],
  folder: string,
  run: Run<{ repository?: string }>,
): Promise<DownloadReport> {
  const { options } = run;
  const fitsOneFolder = list.length > 0 && new Set(list.map(({ name }) => pathKey(name))).size === list.length;
  const rows = fitsOneFolder && options.repository === undefined ? list : selectRepository(list, options.repository);
  const outcomes = await checkFiles(
    rows.flatMap(({ name, sha1 }) => (sha1 ? expectationOf(join(folder, name), sha1) : [])),
    run,
  );
  const damaged: DownloadDamage[] = [];
  for (const { name: path, length: expectedSize, sha1 } of rows) {
    const failure = outcomes.find((outcome) => outcome.path === join(folder, path));
    const actualSize = (await stat(join(folder, path)).catch(() => undefined))?.size;
    const blocks =
      failure?.status === "blockMismatches" ? { blocks: failure.blocks, blockSize: sha1?.blockSize } : undefined;
    if (failure?.status === "ioError") {
      damaged.push({ path, reason: "ioError", expectedSize, message: failure.message });
    } else if (actualSize === undefined) damaged.push({ path, reason: "missing", expectedSize });
    else if (actualSize !== expectedSize) {
      damaged.push({ path, reason: "wrongSize", expectedSize, actualSize, ...blocks });
    } else if (blocks) damaged.push({ path, reason: "blockMismatches", expectedSize, actualSize, ...blocks });
  }
  const checkedByLengthOnly = rows.filter(({ sha1 }) => !sha1).length;
  return { isClean: damaged.length === 0, damaged, patchesChecked: rows.length, checkedByLengthOnly };
}
