// A run is one call of a public function, from its start to its end. This object owns all that the call opens.
//
// It checks the caller's options once, and everything below reads them from here. Threads, sockets and buffers are
// opened through `own`, and are closed when the call ends, however it ends. The caller's callbacks are called only
// from here, so one that throws stops the run as an abort does: the place is saved, and the call fails with that error.

import { type Arguments, checkArguments, checkOptions } from "./arguments.ts";
import { onAbort, sleep, throwIfCancelled } from "./cancellation.ts";
import type { CooperativeTask } from "./cooperative-task.ts";
import { messageOf, systemCode } from "./errors.ts";
import type { LogEvent, Progress, RunOptions } from "./events.ts";
import { type Activity, ProgressMeter } from "./progress-meter.ts";

/** Something that a run opens at most once, such as its threads. */
export type Resource<T> = new (run: Run) => T & { close?(): unknown };

/** The longest time for which a run keeps the event loop to itself. */
const MAX_BUSY_MILLISECONDS = 20;
/** How long the end of a run waits for promises that it cannot stop. A callback may itself be waiting for the run. */
const GRACE_MILLISECONDS = 200;

/** Browsers have no `setImmediate`. A timer takes at least a millisecond. */
const { setImmediate: schedule = setTimeout } = globalThis as { setImmediate?: (callback: () => void) => unknown };

export class Run<Options extends object = object> {
  readonly options: Options & RunOptions;
  /** It is aborted when the run is stopped, and at the latest when it ends. */
  readonly signal: AbortSignal;
  readonly #controller = new AbortController();
  readonly #root: Run;
  readonly #resources: Map<unknown, { close?(): unknown }>;
  readonly #pending = new Set<Promise<unknown>>();
  #unsubscribe: (() => void) | undefined;
  #callbackFailure: { error: unknown } | undefined;
  #hasEnded = false;
  #busySince = performance.now();

  /** `options` must have been checked. Runs that are given the same `resources` share what they open. */
  constructor(options: Options & RunOptions, resources = new Map(), root?: Run) {
    this.options = options;
    this.signal = this.#controller.signal;
    this.#resources = resources;
    this.#root = root ?? this;
    this.#unsubscribe = onAbort(options.signal, () => this.stop(options.signal?.reason));
  }

  /** A part of this run, with some other options. It stops with the run, and may be stopped by itself. */
  child<Changes extends object = object>(changes?: Changes & RunOptions): Run<Omit<Options, keyof Changes> & Changes> {
    const options: object = { ...this.options, ...changes, signal: this.signal };
    return new Run(options as Omit<Options, keyof Changes> & Changes, this.#resources, this.#root);
  }

  /** The same run without warnings or progress. It is for looking ahead at something that a later step will report. */
  silent(): Run<Options> {
    return this.child({ onWarning: undefined, onProgress: undefined }) as Run<Options>;
  }

  own<T>(kind: Resource<T>): T {
    if (!this.#resources.has(kind)) this.#resources.set(kind, new kind(this.#root));
    return this.#resources.get(kind) as T;
  }

  warn(message: string): void {
    this.#root.#call(this.options.onWarning, message);
  }

  log(event: LogEvent): void {
    this.#root.#call(this.options.onLog, event);
  }

  /** A part of the run may have a listener of its own. What is meant for the caller goes through the meter. */
  report(progress: Progress): void {
    if (this.options.onProgress === this.#root.options.onProgress) this.meter.report(progress);
    else this.deliver(progress);
  }

  deliver(progress: Progress): void {
    this.#root.#call(this.options.onProgress, progress);
  }

  get meter(): ProgressMeter {
    return this.own(ProgressMeter);
  }

  /** Tells the caller what is being waited for, while `work` runs. */
  during<T>(activity: Activity, work: Promise<T>): Promise<T> {
    return work.finally(this.meter.beginWait(() => activity));
  }

  /** Begins a phase, and returns a function that adds finished bytes to it. */
  track(phase: Progress["phase"], bytesTotal: number | undefined, bytesDone = 0): (bytes: number) => void {
    this.report({ phase, bytesDone, bytesTotal });
    return (bytes) => {
      bytesDone += bytes;
      this.report({ phase, bytesDone, bytesTotal });
    };
  }

  throwIfStopped(): void {
    throwIfCancelled(this.signal);
  }

  /** Lets the event loop run, if this run has kept it for long. */
  async shareEventLoop(): Promise<void> {
    if (!this.#root.#isYieldDue) return;
    await new Promise<void>((resolve) => schedule(resolve));
    this.#root.#busySince = performance.now();
  }

  /** Every long loop awaits this. It lets the event loop run now and then, and throws if the run was stopped. */
  async yieldIfDue(): Promise<void> {
    if (this.#root.#isYieldDue) await this.shareEventLoop();
    this.throwIfStopped();
  }

  /** Runs a task to its end, and lets the event loop run between its steps. */
  async complete<T>(task: CooperativeTask<T>): Promise<T> {
    for (let step = task.next(); ; step = task.next()) {
      if (step.done) return step.value;
      if (this.#root.#isYieldDue) await this.yieldIfDue();
    }
  }

  /** Makes the end of the run wait briefly for work that was given up, such as a read that still has a file open. */
  waitAtEnd(work: Promise<unknown>): void {
    const pending = this.#root.#pending;
    const forget = (): unknown => pending.delete(settled);
    const settled: Promise<unknown> = work.then(forget, forget);
    pending.add(settled);
  }

  stop(reason?: unknown): void {
    releaseFrames(reason);
    this.#unsubscribe?.();
    this.#controller.abort(reason);
  }

  /** Closes all that the run has opened. Throws the error of a callback that has failed. */
  async end(): Promise<void> {
    this.stop();
    this.#hasEnded = true;
    await Promise.allSettled([...this.#resources.values()].map(async (resource) => resource.close?.()));
    this.#resources.clear();
    if (this.#pending.size > 0) {
      const settled = new AbortController();
      void Promise.all(this.#pending).then(() => settled.abort());
      await sleep(GRACE_MILLISECONDS, settled.signal).catch(() => {});
    }
    if (this.#callbackFailure) throw this.#callbackFailure.error;
  }

  get #isYieldDue(): boolean {
    return performance.now() - this.#busySince > MAX_BUSY_MILLISECONDS;
  }

  #call<Event>(callback: ((event: Event) => unknown) | undefined, event: Event): void {
    if (this.#hasEnded || this.#callbackFailure) return;
    const fail = (error: unknown): void => {
      this.#callbackFailure ??= { error };
      this.stop(error);
    };
    try {
      const result = callback?.(event) as PromiseLike<unknown> | undefined;
      if (typeof result?.then === "function") this.waitAtEnd(Promise.resolve(result).catch(fail));
    } catch (error) {
      fail(error);
    }
  }
}

/** Until its stack is read, an error holds on to every object on that stack, and through them to the run's buffers. */
function releaseFrames(error: unknown): unknown {
  void (error as Error | undefined)?.stack;
  return error;
}

/** The body of a public function: checks its arguments and options, and runs `work` as one run. */
export async function withRun<Options extends object, T>(
  { options, ...others }: Arguments & { options: Options },
  work: (run: Run<Options>) => Promise<T>,
): Promise<T> {
  checkArguments(others);
  const run = new Run(checkOptions(options));
  try {
    return await work(run);
  } catch (error) {
    run.log({ event: "error", code: systemCode(error), message: messageOf(error) });
    throw releaseFrames(error);
  } finally {
    await run.end();
  }
}
