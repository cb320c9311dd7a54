import { setFlagsFromString } from "node:v8";

/** Makes V8 collect garbage earlier. By default, garbage would take more memory than the base game's plan does. */
export function collectSooner(): void {
  // Another V8 may not know this flag, and would say so on standard error.
  if (!process.versions.v8?.startsWith("11.")) return;
  setFlagsFromString("--heap-growing-percent=100");
  // The young generation would grow by 24 MB, to no gain. V8 resets this flag whenever it starts a thread.
  process.on("worker", (worker) => worker.once("online", () => setFlagsFromString("--semi-space-growth-factor=1")));
}
