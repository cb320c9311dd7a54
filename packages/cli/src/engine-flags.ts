import { setFlagsFromString } from "node:v8";

/** Another V8 may not know these flags, and would say so on standard error. */
const isTunable = process.versions.v8?.startsWith("11.");

/** Left alone, spent network buffers and other garbage take more memory than the base game's plan does. */
export function collectSooner(): void {
  if (isTunable)
    setFlagsFromString("--minor-gc-task-trigger=10 --semi-space-growth-factor=1 --heap-growing-percent=100");
}
