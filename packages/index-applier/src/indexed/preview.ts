import { type Run, sumOf, ZiPatchError } from "@zipatch/common";
import { countSourceBytesInSteps, type PatchInfo } from "@zipatch/format/internal";
import { type PatchSource, RegionFetcher } from "@zipatch/patch-source/internal";
import { type BlockedFile, blockedError, withoutCauses } from "../guards/blocked-files.ts";
import { SpaceBudget } from "../guards/space.ts";
import type { Workspace } from "../install/workspace.ts";
import type { Operation } from "./operation.ts";
import { probeSource, readByte } from "./region-writer.ts";
import { simulate } from "./simulation.ts";
import { bytesOfWork, rowsOf } from "./work.ts";

export interface Preview {
  from: string | undefined;
  /** What the version file would say. */
  version: string | undefined;
  /** Files and folders that the install has now. */
  deletes: string[];
  /** Those of the deletes that a channel's repair would run on files which the plan does not know. */
  straysDeleted?: string[];
  writes: { path: string; bytes: number }[];
  fetches: { patch: string; bytes: number }[];
  bytesToWrite: number;
  bytesToFetch: number;
  /** The files for which the run would be refused. */
  blocked?: BlockedFile[];
}

export interface PreviewOptions {
  /** Reads one byte from the source, and warns if that fails. */
  checkSource?: boolean;
}

/** By default, it reads the first byte of the first patch. */
export async function warnIfUnreadable(
  source: PatchSource,
  patches: readonly PatchInfo[],
  run: Run,
  read = (fetcher: RegionFetcher): Promise<void> => readByte(fetcher, 0, 0),
): Promise<void> {
  const fetcher = new RegionFetcher(source, patches, run);
  try {
    await read(fetcher);
  } catch (error) {
    if (!(error instanceof ZiPatchError) || error.code === "Cancelled") throw error;
    run.warn(`The source does not answer, so the real run would fail. ${error.message}`);
  } finally {
    fetcher.close();
  }
}

/** Says what an operation would do. Anything that would refuse it is reported as a warning. */
export async function previewOf(
  operation: Operation,
  workspace: Workspace,
  sourceToCheck?: PatchSource,
): Promise<Preview> {
  const { plan, work, start, ending } = operation;
  const { run } = workspace;
  const { deleted, strays, growth, blocked } = await simulate(operation, workspace);
  const { shortage } = await new SpaceBudget().add(workspace.install, growth);
  workspace.warnOfTwins();
  if (blocked.length > 0) run.warn(blockedError(blocked).message);
  if (shortage) run.warn(shortage.message);
  if (sourceToCheck)
    await warnIfUnreadable(sourceToCheck, plan.patches, run, (fetcher) => probeSource(plan, work.files, fetcher));
  const fetched = await run.complete(countSourceBytesInSteps(plan, rowsOf(work.files)));
  return {
    from: start?.from,
    version: "version" in ending ? ending.version : undefined,
    deletes: deleted.map(({ path }) => path),
    ...(strays.length > 0 && { straysDeleted: strays }),
    writes: work.files.map((file) => ({ path: file.target.path, bytes: bytesOfWork(plan, [file]) })),
    fetches: plan.patches
      .map(({ name }, patch) => ({ patch: name, bytes: fetched[patch] }))
      .filter(({ bytes }) => bytes > 0),
    bytesToWrite: bytesOfWork(plan, work.files),
    bytesToFetch: sumOf(fetched, (bytes) => bytes),
    blocked: withoutCauses(blocked),
  };
}
