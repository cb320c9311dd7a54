import { parentPort } from "node:worker_threads";
import type { ThreadMessage } from "./pool.ts";
import { buffersOf, runTask, type TaskName } from "./tasks.ts";
import { toWire } from "./wire-error.ts";

const send = (message: ThreadMessage, buffers?: ArrayBuffer[]): void => parentPort?.postMessage(message, buffers);

parentPort?.on("message", ({ id, name, payload }: { id: number; name: TaskName; payload: unknown }) => {
  runTask(name, payload).then(
    (result) => send({ id, result }, buffersOf(result)),
    (error) => send({ id, error: toWire(error) }),
  );
});
send("ready");
