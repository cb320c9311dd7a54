import {
  checkArguments,
  checkOptions,
  concat,
  invalidField,
  pathKey,
  Run,
  type RunOptions,
  requireInteger,
  safePath,
  withRun,
} from "@zipatch/common";
import {
  type Codec,
  contentOf,
  cutRegion,
  endOf,
  firstRegionAfter,
  isBlank,
  type Plan,
  portableCodec,
  splitBlank,
  type Target,
} from "@zipatch/format/internal";
import type { PatchSource } from "./patch-source.ts";
import type { Job } from "./regions/batches.ts";
import { decodingConsumer } from "./regions/decoding-consumer.ts";
import { RegionFetcher } from "./regions/region-fetcher.ts";

export interface PlanFileOptions extends Omit<RunOptions, "onProgress"> {
  /** Where to start in the file; 0 by default. */
  offset?: number;
  /** The most bytes to read. The default is the rest of the file. */
  length?: number;
  /** @internal */
  codec?: Codec;
}

type ReadJob = Job & { content?: Uint8Array };

function wholeTarget(plan: Plan, path: string): Target {
  const key = pathKey(safePath(path));
  const target = plan.targets.find((each) => pathKey(each.path) === key);
  if (!target) throw invalidField(path, "the plan has no such file. `zipatch inspect` lists those that it has.");
  if (target.emptiedBy !== undefined) return target;
  throw invalidField(
    path,
    "the plan does not hold this file whole, only changes to it. Use a plan of the whole chain.",
  );
}

function* jobsBetween(target: Target, start: number, end: number): Generator<ReadJob> {
  if (start >= end) return;
  for (const { region } of contentOf(target, firstRegionAfter(target, start))) {
    if (region.offset >= end) return;
    if (endOf(region) <= start) continue;
    // Any other region is read whole, because only the whole can be checked.
    const part = isBlank(region)
      ? cutRegion(region, Math.max(start, region.offset), Math.min(end, endOf(region)))
      : region;
    for (const piece of splitBlank(part)) yield { path: target.path, region: piece };
  }
}

/** Streams `range` of one of a plan's files, as part of a run. */
export async function* streamTarget(
  plan: Plan,
  path: string,
  source: PatchSource,
  { offset: start = 0, length = Number.MAX_SAFE_INTEGER, codec = portableCodec }: PlanFileOptions,
  run: Run,
): AsyncGenerator<Uint8Array> {
  const target = wholeTarget(plan, path);
  requireInteger("offset", start, 0, Number.MAX_SAFE_INTEGER);
  requireInteger("length", length, 0, Number.MAX_SAFE_INTEGER);
  const end = start + length;
  const consumer = decodingConsumer<ReadJob>(codec, (job, content) => {
    job.content = content;
  });
  const fetcher = new RegionFetcher(source, plan.patches, run);
  for await (const jobs of fetcher.pass(jobsBetween(target, start, end), consumer, { holdsOutput: true })) {
    for (const { region, content } of jobs) {
      if (content) yield content.subarray(Math.max(0, start - region.offset), end - region.offset);
    }
  }
  fetcher.close();
}

/** Streams one of a plan's files, or a range of it, straight from a source. Each piece is checked first. */
export async function* streamPlanFile(
  plan: Plan,
  path: string,
  source: PatchSource,
  options: PlanFileOptions = {},
): AsyncGenerator<Uint8Array> {
  checkArguments({ plan, path, source });
  const run = new Run(checkOptions(options));
  try {
    yield* streamTarget(plan, path, source, run.options, run);
  } finally {
    await run.end();
  }
}

/** Like `streamPlanFile`, in one piece. */
export function readPlanFile(
  plan: Plan,
  path: string,
  source: PatchSource,
  options?: PlanFileOptions,
): Promise<Uint8Array> {
  return withRun({ plan, path, source, options: options ?? {} }, (run) =>
    readTarget(plan, path, source, run.options, run),
  );
}

export async function readTarget(...target: Parameters<typeof streamTarget>): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  for await (const piece of streamTarget(...target)) pieces.push(piece);
  return concat(pieces);
}
