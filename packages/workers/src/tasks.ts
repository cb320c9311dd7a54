import { identify, scan, sha1 } from "./file-tasks.ts";
import { inflate, sha1OfBytes } from "./patch-tasks.ts";
import { digest, write } from "./region-tasks.ts";
import { verify } from "./verify-task.ts";

const tasks = { write, digest, verify, scan, sha1, inflate, sha1OfBytes, identify };

export type TaskName = keyof typeof tasks;
export type TaskInput<Name extends TaskName> = Parameters<(typeof tasks)[Name]>[0];
export type TaskOutput<Name extends TaskName> = Awaited<ReturnType<(typeof tasks)[Name]>>;

export function runTask(name: TaskName, payload: unknown): Promise<unknown> {
  return tasks[name](payload as never);
}
