import { ZiPatchError } from "./errors.ts";

export function cancelled(cause?: unknown): ZiPatchError<"Cancelled"> {
  return new ZiPatchError("Cancelled", "Stopped before the end. Run again to go on.", {}, { cause });
}

export function throwIfCancelled(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw cancelled(signal.reason);
}

/** The listeners of one signal share one real listener, because Node prints a warning for the eleventh. */
class Listeners extends Set<() => void> {
  handleEvent(): void {
    for (const listener of [...this]) listener();
  }
}

const listenersBySignal = new WeakMap<AbortSignal, Listeners>();

/** Calls `listener` on abort, or at once if that has happened. Returns a function that unsubscribes. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  if (!signal || signal.aborted) return () => {};
  const listeners = listenersBySignal.get(signal) ?? new Listeners();
  listenersBySignal.set(signal, listeners);
  if (listeners.size === 0) signal.addEventListener("abort", listeners);
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener("abort", listeners);
  };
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
