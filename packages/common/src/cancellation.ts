import { ZiPatchError } from "./errors.ts";

export function cancelled(cause?: unknown): ZiPatchError<"Cancelled"> {
  return new ZiPatchError("Cancelled", "Stopped before the end. Run again to go on.", {}, { cause });
}

export function throwIfCancelled(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw cancelled(signal.reason);
}

/** For each signal, its listeners and the one real listener that calls them. Node prints a warning for the eleventh. */
const subscriptions = new WeakMap<AbortSignal, { listeners: Set<() => void>; callAll(): void }>();

/** Calls `listener` on abort, or at once if that has happened. Returns a function that unsubscribes. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  if (!signal || signal.aborted) return () => {};
  const { listeners, callAll } = subscriptions.get(signal) ?? {
    listeners: new Set<() => void>(),
    callAll(): void {
      for (const each of [...listeners]) each();
    },
  };
  subscriptions.set(signal, { listeners, callAll });
  if (listeners.size === 0) signal.addEventListener("abort", callAll);
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener("abort", callAll);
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
