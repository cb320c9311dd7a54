import { parentPort } from "node:worker_threads";
import type { ThreadMessage } from "./pool.ts";
import { runTask, type TaskName } from "./tasks.ts";
import { toWire } from "./wire-error.ts";

const send = (message: ThreadMessage): void => parentPort?.postMessage(message);

parentPort?.on("message", ({ id, name, payload }: { id: number; name: TaskName; payload: unknown }) => {
  runTask(name, payload).then(
    (result) => send({ id, result }),
    (error) => send({ id, error: toWire(error) }),
  );
});
send("ready");
