import type { Codec } from "../codec/codec.ts";
import type { RepositoryClues } from "../game/repositories.ts";
import type { BuildDigests } from "../patch/build-digests.ts";
import type { ByteStream } from "../patch/byte-queue.ts";
import type { FsAction } from "../patch/effects.ts";
import { Interpreter } from "../patch/interpreter.ts";
import { readChunks } from "../patch/read-chunks.ts";
import type { RegionTable } from "./region-table.ts";
import { segmentsOf } from "./write-segments.ts";

/** What a patch does, without its bytes. Writes to one file in a row are one step, and rows of a table. */
export type Step =
  FsAction | { kind: "truncate"; path: string } | { kind: "write"; path: string; firstRow: number; rows: number };

export interface PatchSteps {
  steps: Step[];
  clues: RepositoryClues;
  builds: BuildDigests | undefined;
}

interface StepSettings {
  crc32: Codec["crc32"];
  signal?: AbortSignal;
  /** Gets each segment that has bytes in the patch. The bytes are valid until its promise resolves. */
  onSegment?: (row: number, path: string, sourceBytes: Uint8Array) => Promise<void>;
}

/** Reads a patch once, checking its chunks, and adds its writes to `writes`. */
export async function readSteps(
  name: string,
  stream: ByteStream,
  writes: RegionTable,
  { crc32, signal, onSegment }: StepSettings,
): Promise<PatchSteps> {
  const interpreter = new Interpreter(name);
  const steps: Step[] = [];
  let builds: BuildDigests | undefined;
  for await (const record of readChunks(stream, { name, crc32, signal })) {
    if (record.chunk.type === "end") builds = record.chunk.builds;
    for (const effect of interpreter.interpret(record)) {
      if (!("offset" in effect)) {
        steps.push(effect);
        continue;
      }
      let step = steps.at(-1);
      if (step?.kind !== "write" || step.path !== effect.path) {
        step = { kind: "write", path: effect.path, firstRow: writes.count, rows: 0 };
        steps.push(step);
      }
      for (const { region, sourceBytes } of segmentsOf(effect)) {
        const row = writes.push(region);
        step.rows++;
        if (onSegment && sourceBytes) await onSegment(row, effect.path, sourceBytes);
      }
    }
  }
  return { steps, clues: interpreter.clues, builds };
}
