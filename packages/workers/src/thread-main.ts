import { parentPort } from "node:worker_threads";
import type { ThreadMessage } from "./pool.ts";
import { movedMemoryOf, runTask, type TaskName } from "./tasks.ts";
import { toWire } from "./wire-error.ts";

const send = (message: ThreadMessage, moved: ArrayBuffer[] = []): void => parentPort?.postMessage(message, moved);

let lastTask = Promise.resolve();

parentPort?.on("message", ({ id, name, payload }: { id: number; name: TaskName; payload: unknown }) => {
  // A task may block the thread until its turn, so it must not begin before the one before it has ended.
  lastTask = lastTask
    .then(() => runTask(name, payload))
    .then(
      (result) => send({ id, result }, movedMemoryOf(name, result)),
      (error) => send({ id, error: toWire(error) }),
    );
});
send("ready");
