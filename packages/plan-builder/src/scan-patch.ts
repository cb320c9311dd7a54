import {
  type ByteStream,
  type FsAction,
  Interpreter,
  type PatchInfo,
  type RegionTable,
  type RepositoryClues,
  type RunOptions,
  readChunks,
  throwIfCancelled,
} from "@zipatch/format/internal";
import type { PatchSource } from "@zipatch/patch-source";
import { nativeCodec, type ThreadOptions, withPool } from "@zipatch/workers";
import { ListedCheck } from "./listed-check.ts";
import { PassingHasher } from "./passing-hasher.ts";
import type { OpenedPatch } from "./patch-input.ts";
import { runsOf } from "./runs.ts";

/** What a patch does, with its writes as rows of the builder's log. */
export type Step = FsAction | { kind: "truncate"; path: string } | { kind: "write"; path: string; rows: number[] };

export interface ScannedPatch extends PatchInfo, Pick<OpenedPatch, "checkUnchanged"> {
  steps: Step[];
  /** Has it as patch 0. */
  source: PatchSource;
}

/** Reads a patch once, checks it, and adds its writes to `log`. */
export async function scanPatch(
  patch: OpenedPatch,
  log: RegionTable,
  options: RunOptions & ThreadOptions & { sha256?: boolean },
): Promise<ScannedPatch> {
  const { name, stream, isRemote, checkUnchanged } = patch;
  const { signal, onProgress, sha256 = false } = options;
  const listed = patch.sha1 && new ListedCheck(name, patch.sha1);
  let length = 0;
  const next = async (): Promise<IteratorResult<Uint8Array>> => {
    const result = await stream.next();
    if (result.done) return result;
    listed?.update(result.value);
    length += result.value.length;
    onProgress?.({ phase: "read", bytesDone: length, bytesTotal: patch.length });
    return result;
  };
  try {
    let first: IteratorResult<Uint8Array> | undefined = await next();
    // The first answer tells a download's size, and so whether threads are worth starting.
    const { steps, clues } = await withPool(
      isRemote ? (patch.length ?? Number.POSITIVE_INFINITY) : 0,
      options,
      (pool) => {
        const nextOrFirst = async (): Promise<IteratorResult<Uint8Array>> => {
          const result = first ?? (await next());
          first = undefined;
          return result;
        };
        // The reader has no way to close this stream, so the bytes after EOF_ can still be counted.
        const pieces = { [Symbol.asyncIterator]: () => ({ next: nextOrFirst }) };
        return readSteps(name, pieces, log, {
          signal,
          hasher: isRemote ? new PassingHasher(pool, log, sha256) : undefined,
        });
      },
    );
    while (!(await next()).done) throwIfCancelled(signal);
    listed?.endBlock();
    return { name, length, ...clues, steps, source: patch.sourceFor(length), checkUnchanged };
  } finally {
    await stream.return?.();
  }
}

async function readSteps(
  name: string,
  stream: ByteStream,
  log: RegionTable,
  { signal, hasher }: { signal?: AbortSignal; hasher?: PassingHasher },
): Promise<{ steps: Step[]; clues: RepositoryClues }> {
  const interpreter = new Interpreter(name);
  const steps: Step[] = [];
  const rowsFor = (path: string): number[] => {
    const last = steps.at(-1);
    if (last?.kind === "write" && last.path === path) return last.rows;
    const rows: number[] = [];
    steps.push({ kind: "write", path, rows });
    return rows;
  };
  for await (const record of readChunks(stream, { name, crc32: nativeCodec.crc32 })) {
    throwIfCancelled(signal);
    for (const effect of interpreter.interpret(record)) {
      if (!("offset" in effect)) {
        steps.push(effect);
        continue;
      }
      const rows = rowsFor(effect.path);
      for (const { region, sourceBytes } of runsOf(effect)) {
        const row = log.push(region);
        rows.push(row);
        if (hasher && sourceBytes) await hasher.add(row, effect.path, sourceBytes);
      }
    }
  }
  await hasher?.finish();
  return { steps, clues: interpreter.clues };
}
