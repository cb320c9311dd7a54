import { sumOf } from "@zipatch/common";
import { countSourceBytesInSteps } from "@zipatch/format/internal";
import { type BlockedFile, blockedError, withoutCauses } from "../guards/blocked-files.ts";
import { SpaceBudget } from "../guards/space.ts";
import type { Workspace } from "../install/workspace.ts";
import type { Operation } from "./operation.ts";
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

/** Says what an operation would do. Anything that would refuse it is reported as a warning. */
export async function previewOf(operation: Operation, workspace: Workspace): Promise<Preview> {
  const { plan, work, start, ending } = operation;
  const { run } = workspace;
  const { deleted, strays, growth, blocked } = await simulate(operation, workspace);
  const { shortage } = await new SpaceBudget().add(workspace.install, growth);
  workspace.warnOfTwins();
  if (blocked.length > 0) run.warn(blockedError(blocked).message);
  if (shortage) run.warn(shortage.message);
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
