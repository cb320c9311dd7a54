import { type RunOptions, sumOf, withPauses } from "@zipatch/common";
import { countingSourceBytes } from "@zipatch/format/internal";
import { type BlockedFile, blockedError, withoutCauses } from "../guards/blocked-files.ts";
import { SpaceBudget } from "../guards/space.ts";
import type { Workspace } from "../install/workspace.ts";
import type { Assignment } from "./assignment.ts";
import { rehearse } from "./rehearsal.ts";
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

/** What an assignment would do. What would refuse it is a warning. */
export async function previewOf(assignment: Assignment, workspace: Workspace, options: RunOptions): Promise<Preview> {
  const { plan, work, start, ending } = assignment;
  const { deleted, strays, growth, blocked } = await rehearse(assignment, workspace, options);
  const { shortage } = await new SpaceBudget().add(workspace.install, growth);
  workspace.warnOfTwins(options);
  if (blocked.length > 0) options.onWarning?.(blockedError(blocked).message);
  if (shortage) options.onWarning?.(shortage.message);
  const fetched = await withPauses(countingSourceBytes(plan, rowsOf(work.files)), options.signal);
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
