import { setFlagsFromString } from "node:v8";

/** Makes V8 collect garbage earlier. By default, garbage would take more memory than the base game's plan does. */
export function collectSooner(): void {
  // Another V8 may not know this flag, and would say so on standard error.
  if (process.versions.v8?.startsWith("11.")) setFlagsFromString("--heap-growing-percent=100");
}
