import { basename } from "node:path";
import { invalidField, type Run, type RunOptions, sumOf, withRun, ZiPatchError } from "@zipatch/common";
import {
  type Chunk,
  type FsOp,
  idOfRepository,
  isBlank,
  isVersionFileOf,
  NOTHING_INSTALLED,
  type Plan,
  patchBytesFrom,
  sourceExtent,
  type Target,
  VersionChain,
  versionFromArgument,
} from "@zipatch/format/internal";
import { type Consumer, type Job, type PatchSource, RegionFetcher } from "@zipatch/patch-source/internal";
import { failuresFromWire, packPieces, type ThreadOptions, threadsFor, type WorkerPool } from "@zipatch/workers";
import { buildsOfRun } from "../build-sequence.ts";
import { savePatch } from "../save-patch.ts";
import { FileWriter, type Piece } from "./file-writer.ts";
import { pieceOfBlank, piecesOf } from "./pieces.ts";

export interface SquashOptions extends RunOptions, ThreadOptions {
  /** The version of the installs that the patch is for, or `none`. By default the plan's base, or `none`. */
  from?: string;
}

export interface SquashedPatch {
  from: string;
  version: string;
  patchBytes: number;
  /** The length of the patches that it stands in for. */
  replacedBytes: number | undefined;
}

/** A file's first job has no bytes, and opens it. */
interface SquashJob extends Job {
  opens?: Target;
  pieces?: Piece[];
}

const CHUNK_OF_FS_OP = {
  ensureFolder: "addDirectory",
  makeTree: "makeDirTree",
  deleteFolder: "deleteDirectory",
  deleteFile: "deleteFile",
} as const;

const chunkOf = (op: FsOp): Chunk =>
  op.kind === "removeAll"
    ? { type: "removeAll", expansion: op.expansion }
    : { type: CHUNK_OF_FS_OP[op.kind], path: op.path };

function firstPatchAfter(chain: VersionChain, from: string | undefined): number {
  const given = from === undefined ? chain.versionAt(0) : versionFromArgument(from);
  const version = given === "none" ? NOTHING_INSTALLED : given;
  const count = chain.countAt(version) ?? (chain.supersedes(version) ? 0 : undefined);
  if (count !== undefined) return count;
  const message = `--from says ${JSON.stringify(given)}, and this plan takes versions ${chain.base ?? chain.versions[0]} to ${chain.latest}.`;
  throw new ZiPatchError("UnknownVersion", message, { version: given });
}

const madeBy = ({ createdBy, emptiedBy = 0 }: Target): number => Math.max(createdBy, emptiedBy);

function* jobsAfter(plan: Plan, firstPatch: number): Generator<SquashJob> {
  const isVersionFile = isVersionFileOf(plan.versionFile);
  for (const target of plan.targets.filter(({ path }) => !isVersionFile(path))) {
    const { path } = target;
    const opening = {
      path,
      opens: target,
      region: { offset: 0, length: 0, patch: 0, source: { kind: "zeros" } as const },
    };
    let isOpen = madeBy(target) >= firstPatch;
    if (isOpen) yield opening;
    for (const region of target.regions) {
      if (region.patch < firstPatch) continue;
      if (!isOpen) yield opening;
      isOpen = true;
      // Blank regions may be far larger than a batch, and need no fetching.
      yield isBlank(region) ? { path, region: opening.region, pieces: [pieceOfBlank(region)] } : { path, region };
    }
  }
}

/** Has threads check the regions, and then gives each job its pieces. Those are views of the batch's input. */
function checkingConsumer(pool: WorkerPool): Consumer<SquashJob> {
  return async (jobs, given, positions) => {
    const input = given as Uint8Array;
    const { failures, parts } = await pool.run("decodeCutBlocks", { input, pieces: packPieces(jobs, positions) });
    if (failures.length > 0) return failuresFromWire(failures);
    let taken = 0;
    const takeCut = (length: number): Uint8Array => {
      taken += length;
      return parts.subarray(taken - length, taken);
    };
    for (const [index, job] of jobs.entries()) {
      const packed = input.subarray(positions[index], positions[index] + (sourceExtent(job.region)?.length ?? 0));
      job.pieces ??= piecesOf(job.region, packed, takeCut);
    }
    return [];
  };
}

async function* chunksAfter(plan: Plan, firstPatch: number, source: PatchSource, run: Run): AsyncGenerator<Chunk> {
  const repositoryId =
    plan.patches.findLast((patch) => patch.repositoryId)?.repositoryId ?? idOfRepository(plan.repository ?? "") ?? 0;
  const isWhole = firstPatch === 0 && plan.baseVersion === undefined;
  yield { type: "fileHeader", version: 3, patchType: isWhole ? "HIST" : "DIFF", fileCount: 0, repositoryId };
  // A file that the chain made and deleted in between is never there.
  yield { type: "applyOption", option: "ignoreMissing", value: true };
  yield* plan.fsOps.filter(({ patch }) => patch >= firstPatch).map(chunkOf);

  const bytesTotal = sumOf(jobsAfter(plan, firstPatch), ({ region }) => region.length);
  const advance = run.track("create", bytesTotal);
  const pool = threadsFor(run, bytesTotal);
  const fetcher = new RegionFetcher(source, plan.patches, run);
  let writer: FileWriter | undefined;
  let platform: number | undefined;
  for await (const jobs of fetcher.pass(jobsAfter(plan, firstPatch), checkingConsumer(pool), {
    pool,
    needsInput: true,
  })) {
    for (const { opens, pieces = [] } of jobs) {
      if (opens) {
        yield* writer?.finish() ?? [];
        writer = new FileWriter(opens.path, opens.emptiedBy !== undefined && madeBy(opens) >= firstPatch);
        for (const chunk of writer.begin(opens.createdBy >= firstPatch)) {
          if (chunk.type !== "targetInfo" || chunk.platform !== platform) yield chunk;
          if (chunk.type === "targetInfo") platform = chunk.platform;
        }
      }
      for (const piece of pieces) yield* writer?.add(piece) ?? [];
    }
    // The batch's memory is about to be lent again.
    yield* writer?.flush() ?? [];
    advance(sumOf(jobs, ({ region }) => region.length));
  }
  yield* writer?.finish() ?? [];
  const builds = buildsOfRun(plan.patches.slice(firstPatch));
  yield { type: "end", builds: builds && { ...builds, executables: plan.executables?.slice() } };
}

/** Writes what an install at one version lacks as one standard patch, atomically. Every region is checked on the way. */
export function squashPlan(
  plan: Plan,
  source: PatchSource,
  patchPath: string,
  options: SquashOptions = {},
): Promise<SquashedPatch> {
  return withRun({ plan, source, patchPath, options }, (run) => squash(plan, source, patchPath, run));
}

async function squash(
  plan: Plan,
  source: PatchSource,
  patchPath: string,
  run: Run<SquashOptions>,
): Promise<SquashedPatch> {
  if (plan.imported) {
    throw invalidField("plan", "an XIVLauncher index records no deletes. Build a plan from the patches.");
  }
  const chain = new VersionChain(plan);
  const last = plan.patches.at(-1);
  if (!last) throw invalidField("plan", "it has no patches.");
  const firstPatch = firstPatchAfter(chain, run.options.from);
  if (basename(patchPath) !== last.name) {
    run.warn(`A patch's name is its version, and this one's is that of ${last.name}. Give it that name.`);
  }
  const patchBytes = await savePatch(patchPath, chunksAfter(plan, firstPatch, source, run));
  const from = firstPatch === 0 ? (chain.base ?? "none") : chain.versionAt(firstPatch);
  return {
    from,
    version: chain.versionAt(plan.patches.length),
    patchBytes,
    replacedBytes: patchBytesFrom(plan, firstPatch),
  };
}
