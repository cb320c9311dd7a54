// The worker threads of a run. Tasks wait in one queue, and each thread is given two at a time. A small job starts no
// threads and runs its tasks on the calling thread, and so does a runtime that cannot start any.

import { availableParallelism } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { cancelled, messageOf, type Run, untilCancelled } from "@zipatch/common";
import { identify } from "./file-tasks.ts";
import { runTask, type TaskInput, type TaskName, type TaskOutput } from "./tasks.ts";
import { THREAD_PROGRAM } from "./thread-program.ts";
import { fromWire, type WireError } from "./wire-error.ts";

export interface ThreadOptions {
  /** The most worker threads to use. The default is one for each core, up to 8. */
  jobs?: number;
}

export type ThreadMessage = "ready" | { id: number; result?: unknown; error?: WireError };

interface Task {
  name: TaskName;
  payload: unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

interface Thread {
  worker: Worker;
  ready: boolean;
  tasks: Map<number, Task>;
}

/** Less work than this is done before a thread would have started. */
const SMALL_JOB_BYTES = 8 * 2 ** 20;
/** Eight threads inflate faster than disks write, and each costs about 15 MB. */
const DEFAULT_MOST_THREADS = 8;
/** One task to run and one to go on with, so that a thread never waits for the main thread. */
const TASKS_PER_THREAD = 2;

/** Runs tasks on worker threads, or on the calling thread where the job is small or threads cannot start. */
export class WorkerPool {
  readonly #threads = new Set<Thread>();
  readonly #queue: Task[] = [];
  readonly #run: Run;
  readonly #maxThreads: number;
  #started = 0;
  #nextId = 0;
  #runsInline = false;
  #sharesDescriptors: Promise<boolean> | undefined;

  constructor(run: Run<ThreadOptions>) {
    this.#maxThreads = run.options.jobs ?? Math.min(availableParallelism(), DEFAULT_MOST_THREADS);
    this.#run = run;
  }

  get usesThreads(): boolean {
    return this.#started > 0;
  }

  /** How many tasks it takes to keep the pool busy. */
  get capacity(): number {
    return (this.#started || 1) * (TASKS_PER_THREAD + 1);
  }

  prepareFor(bytes: number): this {
    const worth = bytes < SMALL_JOB_BYTES ? 0 : Math.ceil((2 * bytes) / SMALL_JOB_BYTES);
    for (; this.#started < Math.min(worth, this.#maxThreads); this.#started++) this.#startThread();
    return this;
  }

  run<Name extends TaskName>(name: Name, payload: TaskInput<Name>): Promise<TaskOutput<Name>> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ name, payload, resolve, reject });
      this.#dispatch();
    });
  }

  /** Gives a `run` whose tasks all go to the same thread, past the queue. There is none while no thread is ready. */
  onOneThread(): WorkerPool["run"] | undefined {
    const ready = [...this.#threads].filter((each) => each.ready);
    const thread = ready[this.#nextId % ready.length];
    if (!thread) return undefined;
    return (name, payload) =>
      new Promise((resolve, reject) => {
        if (this.#threads.has(thread)) this.#post(thread, { name, payload, resolve, reject });
        else reject(cancelled());
      });
  }

  /** The descriptor, if tasks can use it. In some runtimes each thread has descriptors of its own. */
  async usable(descriptor: number | undefined): Promise<number | undefined> {
    if (descriptor === undefined || !this.usesThreads) return descriptor;
    this.#sharesDescriptors ??= Promise.all([identify(descriptor), this.run("identify", descriptor)]).then(
      ([here, there]) => here === there,
      () => false,
    );
    return (await this.#sharesDescriptors) ? descriptor : undefined;
  }

  /** Ends the threads, and with them any task that still runs. */
  async close(): Promise<void> {
    const threads = [...this.#threads];
    const unfinished = [...this.#queue.splice(0), ...threads.flatMap(({ tasks }) => [...tasks.values()])];
    this.#threads.clear();
    await Promise.all(threads.map(({ worker }) => worker.terminate()));
    for (const task of unfinished) task.reject(cancelled());
  }

  #startThread(): void {
    try {
      const resourceLimits = { maxYoungGenerationSizeMb: 4 };
      // The parent's flags, such as --input-type, may not suit a thread.
      const worker = new Worker(THREAD_PROGRAM, {
        eval: typeof THREAD_PROGRAM === "string",
        execArgv: [],
        resourceLimits,
      });
      const thread: Thread = { worker, ready: false, tasks: new Map() };
      worker.on("message", (message: ThreadMessage) => this.#receive(thread, message));
      worker.on("error", (error) => this.#lose(thread, error));
      this.#threads.add(thread);
    } catch (error) {
      this.#warnIfNoThreads(error);
    }
  }

  #receive(thread: Thread, message: ThreadMessage): void {
    if (message === "ready") {
      thread.ready = true;
    } else {
      const task = thread.tasks.get(message.id);
      thread.tasks.delete(message.id);
      if (message.error) task?.reject(fromWire(message.error));
      else task?.resolve(message.result);
    }
    this.#dispatch();
  }

  #lose(thread: Thread, error: Error): void {
    if (!this.#threads.delete(thread)) return;
    for (const task of thread.tasks.values()) task.reject(error);
    this.#warnIfNoThreads(error);
    this.#dispatch();
  }

  #warnIfNoThreads(error: unknown): void {
    if (this.#threads.size > 0) return;
    this.#run.warn(`Worker threads do not run (${messageOf(error)}). Going on with one core.`);
  }

  #dispatch(): void {
    if (this.#threads.size === 0) void this.#runInline();
    for (let load = 0; load < TASKS_PER_THREAD; load++) {
      for (const thread of this.#threads) {
        const task = thread.ready && thread.tasks.size === load ? this.#queue.shift() : undefined;
        if (task) this.#post(thread, task);
      }
    }
  }

  #post(thread: Thread, task: Task): void {
    thread.tasks.set(this.#nextId, task);
    thread.worker.postMessage({ id: this.#nextId++, name: task.name, payload: task.payload });
  }

  async #runInline(): Promise<void> {
    if (this.#runsInline) return;
    this.#runsInline = true;
    for (let task = this.#queue.shift(); task; task = this.#queue.shift()) {
      await runTask(task.name, task.payload).then(task.resolve, task.reject);
      // Signals, timers and sockets get a turn between tasks.
      await nextTurn();
    }
    this.#runsInline = false;
  }
}

/** The run's pool, with as many threads as a job of this size is worth. */
export const threadsFor = (run: Run, bytes: number): WorkerPool => run.own(WorkerPool).prepareFor(bytes);

/** The digests of a file's first `length` bytes, in blocks or else as one. */
export function digestsOfFile(
  run: Run,
  algorithm: "sha1" | "sha256",
  path: string,
  length: number,
  blockSize = length || 1,
): Promise<string[]> {
  const task = { algorithm, path, extent: { offset: 0, length }, blockSize };
  return untilCancelled(threadsFor(run, length).run("hashFile", task), run.signal);
}
