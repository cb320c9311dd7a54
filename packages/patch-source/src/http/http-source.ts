// Turns many small reads into few HTTP requests. Reads wait in one queue for each patch, and whenever a connection is
// free, the queue with the oldest read sends a request for that read and its neighbours.
//
// No server is trusted to send what was asked for. Bytes are placed only by the offsets that the response itself gives.

import { checkArguments, checkOptions, hasCode, Run } from "@zipatch/common";
import type { PatchInfo } from "@zipatch/format/internal";
import {
  checkRead,
  type PatchRange,
  type PatchSource,
  patchAt,
  type ReadContext,
  type SourceStats,
} from "../patch-source.ts";
import { HttpClient } from "./client.ts";
import { parseUrl } from "./failures.ts";
import { Host, hostOf } from "./host.ts";
import type { Fetch, HttpOptions } from "./options.ts";
import { RangeQueue } from "./range-queue.ts";
import { RemoteFile } from "./remote-file.ts";

/** The URL of the folder that holds the patches, or a function that gives each patch's own. */
export type PatchLocation = string | URL | ((patch: PatchInfo, index: number) => string | URL);

export function urlInFolder(folder: string | URL, ...names: string[]): URL {
  const url = parseUrl(folder);
  url.pathname = `${url.pathname.replace(/\/$/, "")}/${names.map(encodeURIComponent).join("/")}`;
  return url;
}

/** What one run has learnt about hosts and files. The next run learns afresh, so a temporary fault is forgotten. */
interface Session {
  /** Only for reads without a run. A run has its own. */
  hosts: Map<string, Host>;
  files: Map<number, RemoteFile>;
  /** The patch that it read last, or infinity once it has gone back to an earlier one. */
  lastPatch: number;
}

const POLL_MILLISECONDS = 20;

/** Reads patches from a web server, many ranges to a request, and copes with whatever it answers. */
export class HttpPatchSource implements PatchSource {
  readonly #client: HttpClient;
  readonly #patches: readonly PatchInfo[];
  readonly #urls: URL[];
  /** By run. Reads that the user makes directly have no run, and count as one for each signal. */
  readonly #sessions = new WeakMap<object, Session>();
  /** What those direct reads share, so that they keep their connections alive. */
  readonly #ownResources = new Map();
  /** With each queue, the run or the signal that its reads came with. */
  readonly #queues = new Map<RangeQueue, object>();
  /** @internal */
  protected defaultFetch = (_: Run): Fetch => globalThis.fetch;
  /** @internal In a browser, that header would need the server's consent. */
  protected mayAskPastCaches = false;
  /** The patches that have given bad bytes. A cache may hold a damaged copy of those. */
  readonly #suspectPatches = new Set<number>();
  #requests = 0;
  #nextAge = 0;
  #wakeTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(location: PatchLocation, patches: readonly PatchInfo[], options: HttpOptions = {}) {
    checkArguments({ patches });
    this.#client = new HttpClient(checkOptions(options), (run) => this.defaultFetch(run));
    this.#patches = patches;
    this.#urls = patches.map((patch, index) =>
      typeof location === "function" ? parseUrl(location(patch, index)) : urlInFolder(location, patch.name),
    );
  }

  get stats(): SourceStats {
    return { ...this.#client.stats };
  }

  read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void> {
    return this.readMany([{ patch, offset, into }], { signal })[0];
  }

  readMany(ranges: readonly PatchRange[], context: ReadContext): Promise<void>[] {
    const reads = ranges.map((range) => this.#enqueue(range, context));
    this.#wake();
    return reads;
  }

  reportBad({ patch }: PatchRange): undefined {
    if (this.mayAskPastCaches) this.#suspectPatches.add(patch);
    for (const queue of this.#queues.keys()) {
      if (queue.patch !== patch) continue;
      queue.forgetKeptBytes();
      queue.file.isAskedPastCaches = this.mayAskPastCaches;
    }
  }

  /** @internal */
  isDown(patch: number, run: Run): boolean {
    return this.#urls[patch] !== undefined && hostOf(this.#urls[patch], run).isDown;
  }

  #enqueue({ patch, offset, into, onDownloaded }: PatchRange, context: ReadContext): Promise<void> {
    return new Promise((resolve, reject) => {
      checkRead(patchAt(this.#patches, patch), offset, into.length, context.signal);
      if (into.length === 0) return resolve();
      const queue = this.#queueFor(patch, context);
      if (context.run && !context.onCannotSeek) {
        const session = this.#sessionOf(context.run);
        session.lastPatch = patch < session.lastPatch ? Number.POSITIVE_INFINITY : patch;
      }
      const read = { offset, into, missingBytes: into.length, context, onDownloaded, resolve, reject };
      const end = offset + into.length;
      const { requestBytes } = this.#client.concurrency;
      for (let start = offset; start < end; start += requestBytes) {
        queue.add({ start, end: Math.min(end, start + requestBytes), read, age: this.#nextAge++ });
      }
    });
  }

  #sessionOf(reader: object): Session {
    const session = this.#sessions.get(reader) ?? { hosts: new Map(), files: new Map(), lastPatch: 0 };
    this.#sessions.set(reader, session);
    return session;
  }

  #queueFor(patch: number, context: ReadContext): RangeQueue {
    const reader = context.run ?? context.signal ?? this;
    for (const [queue, owner] of this.#queues) if (queue.patch === patch && owner === reader) return queue;
    const { hosts, files } = this.#sessionOf(reader);
    const run = context.run ?? new Run(context, this.#ownResources);
    const url = this.#urls[patch];
    const host = context.run ? hostOf(url, run) : (hosts.get(url.origin) ?? new Host());
    const file = files.get(patch) ?? new RemoteFile(url, this.#patches[patch].length);
    hosts.set(url.origin, host);
    file.isAskedPastCaches = this.#suspectPatches.has(patch);
    files.set(patch, file);
    const queue = new RangeQueue(patch, { client: this.#client, host, file }, run, () => this.#wake());
    this.#queues.set(queue, reader);
    return queue;
  }

  /** Starts requests from a timer, so that all reads that are made before it fires can share them. */
  #wake(): void {
    this.#closeIdle((queue) => queue.run.signal.aborted);
    if (this.#queues.size > 0) this.#wakeTimer ??= setTimeout(() => this.#startRequests());
  }

  #closeIdle(isDone: (queue: RangeQueue, reader: object) => boolean): void {
    for (const [queue, reader] of this.#queues) {
      if (!queue.isIdle || !isDone(queue, reader)) continue;
      queue.close();
      queue.run.stop();
      this.#queues.delete(queue);
    }
    if (this.#queues.size > 0) return;
    clearTimeout(this.#wakeTimer);
    this.#wakeTimer = undefined;
  }

  #startRequests(): void {
    this.#wakeTimer = undefined;
    this.#closeIdle((queue, reader) => reader !== queue.run);
    while (this.#requests < this.#client.concurrency.connections) {
      const queue = this.#longestWaiting();
      // Another source of the run may be using a host's last connection, and will not wake this one.
      if (!queue && this.#requests === 0 && [...this.#queues.keys()].some(({ readyAge }) => readyAge !== undefined)) {
        this.#wakeTimer = setTimeout(() => this.#startRequests(), POLL_MILLISECONDS);
      }
      if (!queue) return;
      if (queue.needsConnection) this.#makeRoomFor(queue);
      queue.run.waitAtEnd(this.#serve(queue));
    }
  }

  /**
   * Closes responses that are kept open, to stay within the connection limit. A run that goes back and forth between
   * patches keeps its own, since it would have to download each again.
   */
  #makeRoomFor(next: RangeQueue): void {
    const holders = [...this.#queues]
      .filter(
        ([queue, reader]) =>
          queue !== next && queue.holdsConnection && Number.isFinite(this.#sessionOf(reader).lastPatch),
      )
      .map(([queue]) => queue);
    holders.sort((a, b) => Number(b.isIdle) - Number(a.isIdle) || a.patch - b.patch);
    const excess =
      this.#requests + holders.length + 1 - Math.min(this.#client.concurrency.connections, next.host.maxRequests);
    for (const queue of holders.slice(0, Math.max(0, excess))) queue.releaseConnection();
  }

  #longestWaiting(): RangeQueue | undefined {
    let best: RangeQueue | undefined;
    let bestAge: number = Number.POSITIVE_INFINITY;
    for (const queue of this.#queues.keys()) {
      const age = queue.readyAge;
      if (age !== undefined && age < bestAge && queue.host.requests < queue.host.maxRequests) {
        best = queue;
        bestAge = age;
      }
    }
    return best;
  }

  async #serve(queue: RangeQueue): Promise<void> {
    this.#requests++;
    queue.host.requests++;
    queue.host.requestsBegun++;
    try {
      const startedAt = performance.now();
      const { concurrency } = this.#client;
      const bytes = await queue.serve(concurrency.requestBytes);
      if (this.#requests >= concurrency.connections) concurrency.noteRequest(performance.now() - startedAt, bytes);
    } catch (error) {
      // A host that failed many tries in a row will not do better for the other patches.
      const isDead = hasCode(error, "Network") && error.tries > 1;
      for (const other of isDead ? this.#queues.keys() : []) {
        if (other.file.url.origin === queue.file.url.origin) other.rejectWaiting(error);
      }
    }
    this.#requests--;
    queue.host.requests--;
    this.#wake();
  }
}
