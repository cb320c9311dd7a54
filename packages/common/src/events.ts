import { ZiPatchError } from "./errors.ts";

export interface Progress {
  /** `read` and `hash` are the two passes of a build; `create` is the making of a patch. */
  phase: "read" | "hash" | "apply" | "verify" | "create";
  bytesDone: number;
  /** Missing where a stream's length is not known. */
  bytesTotal: number | undefined;
}

/** One line of the record of a run. Its other fields depend on `event`, and more events may come. */
export interface LogEvent {
  event: string;
  /** The same in words. It holds no header value, password or signed query. */
  message: string;
  [field: string]: unknown;
}

/** What every long-running call takes. */
export interface RunOptions {
  /** Stops the run with `Cancelled`. Nothing is rolled back. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
  onWarning?: (message: string) => void;
  onLog?: (event: LogEvent) => void;
}

/** Returns a function that adds finished bytes to a phase and reports the sum. */
export function trackProgress(
  { onProgress }: RunOptions,
  phase: Progress["phase"],
  bytesTotal: number | undefined,
  bytesDone = 0,
): (bytes: number) => void {
  onProgress?.({ phase, bytesDone, bytesTotal });
  return (bytes) => {
    bytesDone += bytes;
    onProgress?.({ phase, bytesDone, bytesTotal });
  };
}

export function cancelled(cause?: unknown): ZiPatchError<"Cancelled"> {
  return new ZiPatchError("Cancelled", "Stopped before the end. Run again to go on.", {}, { cause });
}

export function throwIfCancelled(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw cancelled(signal.reason);
}

const abortListeners = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls `listener` on abort, at once if that has happened. Returns a function that unsubscribes.
 * All share one real listener, because Node prints a warning for the eleventh.
 */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  if (!signal || signal.aborted) return () => {};
  const listeners = abortListeners.get(signal) ?? new Set();
  if (!abortListeners.has(signal)) {
    abortListeners.set(signal, listeners);
    signal.addEventListener("abort", () => {
      for (const each of [...listeners]) each();
    });
  }
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

/** Stops waiting for `work` on abort, whether or not the work heeds the signal. */
export function untilCancelled<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const unsubscribe = onAbort(signal, () => reject(cancelled(signal.reason)));
    work.then(resolve, reject).finally(unsubscribe);
  });
}

export async function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const elapsed = new Promise((resolve) => {
    timer = setTimeout(resolve, milliseconds);
  });
  await untilCancelled(elapsed, signal).finally(() => clearTimeout(timer));
}
