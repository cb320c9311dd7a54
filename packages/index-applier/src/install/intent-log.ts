// A write-intent log: the ranges that a run has written and not yet synced.
//
// When an fsync fails, Linux may mark the pages clean and go on serving them from its cache. Reading them then shows
// the right bytes, and syncing again succeeds, though the disk has the old ones. So the next run writes these ranges
// again before it believes anything that it reads. The log is never synced: it matters only for as long as the page
// cache lives, and the cache holds it just as long.

import { pathKey, type Run, STATE_FOLDER, safePath, utf8 } from "@zipatch/common";
import pLimit from "p-limit";
import { readAtMost, withFile } from "./file-access.ts";
import type { Install, InstallFile } from "./install.ts";
import type { InstallTree } from "./install-tree.ts";

export const INTENT_LOG_FILE = `${STATE_FOLDER}/unsynced.log`;

/** A range of a file that is about to be written. */
export interface Intent {
  path: string;
  offset: number;
  length: number;
}

/** Ranges are rounded to these, so that neighbouring small writes cost one line. */
const BLOCK_BYTES = 2 ** 18;
const MAX_LOG_BYTES = 64 * 2 ** 20;

/** Each line is `[path, first block, end block]`. */
function lineOf({ path, offset, length }: Intent): string {
  return `${JSON.stringify([path, Math.floor(offset / BLOCK_BYTES), Math.ceil((offset + length) / BLOCK_BYTES)])}\n`;
}

export class IntentLog {
  readonly #install: Install;
  readonly #oneAtATime = pLimit(1);
  #file: InstallFile | undefined;
  #exists = false;
  #length = 0;
  /** The lines that the next sync will make needless. */
  #lines = new Set<string>();
  /** The lines of each write that is under way. A sync that begins meanwhile may miss its bytes. */
  readonly #underWay = new Set<string[]>();

  constructor(install: Install) {
    this.#install = install;
  }

  /** Logs the ranges, and then runs the work that writes them. */
  async covering<T>(intents: readonly Intent[], work: () => Promise<T>): Promise<T> {
    const lines = intents.map(lineOf);
    const fresh = lines.filter((line) => !this.#lines.has(line) && this.#lines.add(line));
    this.#underWay.add(lines);
    try {
      if (fresh.length > 0 || this.#oneAtATime.activeCount > 0) await this.#oneAtATime(() => this.#append(fresh));
      return await work();
    } finally {
      this.#underWay.delete(lines);
    }
  }

  /** Runs a sync of all that has been written. If that succeeds, only later writes stay in the log. */
  async syncing(sync: () => Promise<void>): Promise<void> {
    this.#lines = new Set([...this.#underWay].flat());
    await sync();
    if (this.#length === 0) return;
    await this.#oneAtATime(async () => {
      this.#length = 0;
      await this.#append([...this.#lines]);
      await (await this.#open()).resize(this.#length);
    });
  }

  /** Removes the log, unless it has ranges that the next run must write again. */
  close(): Promise<void> {
    return this.#oneAtATime(async () => {
      const file = this.#file;
      this.#file = undefined;
      await file?.close();
      // If the empty log cannot be removed, it does no harm.
      if (this.#exists && this.#length === 0) await this.#install.removeFile(INTENT_LOG_FILE).catch(() => {});
      this.#exists = this.#length > 0;
    });
  }

  async #append(lines: readonly string[]): Promise<void> {
    if (lines.length === 0) return;
    const bytes = utf8(lines.join(""));
    await (await this.#open()).write(this.#length, bytes);
    this.#length += bytes.length;
  }

  async #open(): Promise<InstallFile> {
    this.#file ??= await this.#install.open(INTENT_LOG_FILE, "write");
    this.#exists = true;
    return this.#file;
  }
}

/** By the key of each path. A torn line is passed over. */
function parseLog(bytes: Uint8Array): Map<string, { path: string; blocks: [number, number][] }> {
  const files = new Map<string, { path: string; blocks: [number, number][] }>();
  for (const line of new TextDecoder().decode(bytes).split("\n")) {
    try {
      const [spelled, first, end] = JSON.parse(line);
      const path = safePath(spelled);
      const file = files.get(pathKey(path)) ?? { path, blocks: [] };
      if (Number.isSafeInteger(first) && first >= 0 && Number.isSafeInteger(end)) file.blocks.push([first, end]);
      files.set(pathKey(path), file);
    } catch {
      // Skip a torn line. Its write had not begun, or the machine has restarted since.
    }
  }
  return files;
}

async function writeAgain(
  reader: InstallFile,
  writer: InstallFile,
  blocks: [number, number][],
  run: Run,
): Promise<void> {
  const size = await reader.size();
  const buffer = new Uint8Array(BLOCK_BYTES);
  let block = 0;
  for (const [first, end] of blocks.sort((a, b) => a[0] - b[0])) {
    for (block = Math.max(block, first); block < end && block * BLOCK_BYTES < size; block++) {
      await run.yieldIfDue();
      const offset = block * BLOCK_BYTES;
      await writer.write(offset, buffer.subarray(0, await reader.read(offset, buffer)));
    }
  }
  await writer.resize(size);
  await writer.sync();
}

/** Writes the ranges in an earlier run's log over themselves and syncs them, so that the disk has what reads show. */
export async function replayIntentLog(install: Install, tree: InstallTree, run: Run): Promise<void> {
  const log = await tree.findFile(INTENT_LOG_FILE);
  if (!log) return;
  const bytes = await readAtMost(install, log.path, MAX_LOG_BYTES);
  for (const { path, blocks } of parseLog(bytes).values()) {
    const node = await tree.find(path);
    if (node?.kind !== "file") continue;
    await withFile(install, node.path, "read", (reader) => {
      return withFile(install, node.path, "write", (writer) => writeAgain(reader, writer, blocks, run));
    });
  }
  await tree.remove(log);
}
