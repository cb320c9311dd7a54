import { stat } from "node:fs/promises";
import { join } from "node:path";
import { checkArguments, pathKey, type RunOptions } from "@zipatch/common";
import { type ListedPatch, selectRepository } from "@zipatch/format/internal";
import type { ThreadOptions } from "@zipatch/workers";
import { HashVerifier } from "./hash-verifier.ts";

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
export async function checkDownloads(
  list: readonly ListedPatch[],
  folder: string,
  options: RunOptions & ThreadOptions & { repository?: string } = {},
): Promise<DownloadReport> {
  checkArguments({ list, folder, options });
  const fitsOneFolder = list.length > 0 && new Set(list.map(({ name }) => pathKey(name))).size === list.length;
  const rows = fitsOneFolder && options.repository === undefined ? list : selectRepository(list, options.repository);
  const verifier = new HashVerifier();
  for (const { name, sha1 } of rows) if (sha1) verifier.expect(join(folder, name), sha1);
  const { failures } = await verifier.verify(options);
  const damaged: DownloadDamage[] = [];
  for (const { name: path, length: expectedSize, sha1 } of rows) {
    const failure = failures.find((outcome) => outcome.path === join(folder, path));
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
