import { hashFile, identify, scan } from "./file-tasks.ts";
import { inflate, sha1OfPiece } from "./patch-tasks.ts";
import { decodeCutBlocks, digest, write } from "./region-tasks.ts";
import { verify } from "./verify-task.ts";

const tasks = { write, digest, decodeCutBlocks, verify, scan, hashFile, inflate, sha1OfPiece, identify };

const MIN_MOVED_WRITES = 10_000;

export type TaskName = keyof typeof tasks;
export type TaskInput<Name extends TaskName> = Parameters<(typeof tasks)[Name]>[0];
export type TaskOutput<Name extends TaskName> = Awaited<ReturnType<(typeof tasks)[Name]>>;

export function runTask(name: TaskName, payload: unknown): Promise<unknown> {
  return tasks[name](payload as never);
}

/** Results are copied, because moving memory sets off a full garbage collection. Only a large table is worth moving. */
export function movedMemoryOf(name: TaskName, result: unknown): ArrayBuffer[] {
  const writes = name === "scan" ? (result as TaskOutput<"scan">).writes : undefined;
  return writes && writes.count >= MIN_MOVED_WRITES ? writes.buffers : [];
}
