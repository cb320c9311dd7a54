import { checkArguments, hasCode } from "@zipatch/common";
import type { PatchInfo } from "@zipatch/format/internal";
import {
  checkRead,
  type PatchRange,
  type PatchSource,
  patchAt,
  type ReadContext,
  type SourceStats,
} from "../patch-source.ts";
import { type Caller, HttpClient } from "./client.ts";
import { parseUrl } from "./failures.ts";
import { Host } from "./host.ts";
import { Lane } from "./lane.ts";
import type { HttpOptions } from "./options.ts";
import { RemoteFile } from "./remote-file.ts";

/** The URL of the folder that holds the patches, or a function that gives each patch's own. */
export type PatchLocation = string | URL | ((patch: PatchInfo, index: number) => string | URL);

export function urlInFolder(folder: string | URL, ...names: string[]): URL {
  const url = parseUrl(folder);
  url.pathname = `${url.pathname.replace(/\/$/, "")}/${names.map(encodeURIComponent).join("/")}`;
  return url;
}

/** What one run has learnt. The next learns afresh, so that no passing fault outlasts its run. */
interface Experience {
  hosts: Map<string, Host>;
  files: Map<number, RemoteFile>;
  /** The patch that it read last, or infinity once it has gone back to an earlier one. */
  lastPatch: number;
}

/** Reads patches from a web server, many ranges to a request, and copes with whatever it answers. */
export class HttpPatchSource implements PatchSource {
  readonly #client: HttpClient;
  readonly #patches: readonly PatchInfo[];
  readonly #urls: URL[];
  /** By a run's signal. Reads without one count as a single run. */
  readonly #experiences = new WeakMap<object, Experience>();
  /** With each lane, whether its run will abort its signal at the end, so that it may be kept until then. */
  readonly #lanes = new Map<Lane, { lasts: boolean }>();
  #requests = 0;
  #nextAge = 0;
  #wakeTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(location: PatchLocation, patches: readonly PatchInfo[], options: HttpOptions = {}) {
    checkArguments({ patches, options });
    this.#client = new HttpClient(options);
    this.#patches = patches;
    this.#urls = patches.map((patch, index) =>
      typeof location === "function" ? parseUrl(location(patch, index)) : urlInFolder(location, patch.name),
    );
  }

  get stats(): SourceStats {
    return { ...this.#client.stats };
  }

  read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void> {
    return this.#enqueue({ patch, offset, into }, { signal });
  }

  readMany(ranges: readonly PatchRange[], context: ReadContext): Promise<void>[] {
    return ranges.map((range) => this.#enqueue(range, context));
  }

  reportBad({ patch }: PatchRange): undefined {
    for (const lane of this.#lanes.keys()) if (lane.patch === patch) lane.forgetKeptBytes();
  }

  #enqueue({ patch, offset, into }: PatchRange, context: ReadContext): Promise<void> {
    return new Promise((resolve, reject) => {
      checkRead(patchAt(this.#patches, patch), offset, into.length, context.signal);
      if (into.length === 0) return resolve();
      const lane = this.#laneFor(patch, context);
      if (context.runSignal && !context.onCannotSeek) {
        const experience = this.#experienceOf(lane.caller);
        experience.lastPatch = patch < experience.lastPatch ? Number.POSITIVE_INFINITY : patch;
      }
      const read = { offset, into, missingBytes: into.length, context, resolve, reject };
      const end = offset + into.length;
      const { requestBytes } = this.#client.concurrency;
      for (let start = offset; start < end; start += requestBytes) {
        lane.add({ start, end: Math.min(end, start + requestBytes), read, age: this.#nextAge++ });
      }
      this.#wake();
    });
  }

  #experienceOf({ signal }: Caller): Experience {
    const experience = this.#experiences.get(signal ?? this) ?? { hosts: new Map(), files: new Map(), lastPatch: 0 };
    this.#experiences.set(signal ?? this, experience);
    return experience;
  }

  #laneFor(patch: number, context: ReadContext): Lane {
    const caller = { signal: context.runSignal ?? context.signal, onWarning: context.onWarning };
    for (const lane of this.#lanes.keys()) {
      if (lane.patch === patch && lane.caller.signal === caller.signal) return lane;
    }
    const { hosts, files } = this.#experienceOf(caller);
    const url = this.#urls[patch];
    const host = hosts.get(url.origin) ?? new Host();
    const file = files.get(patch) ?? new RemoteFile(url, this.#patches[patch].length);
    hosts.set(url.origin, host);
    files.set(patch, file);
    const lane = new Lane(patch, { client: this.#client, host, file }, caller, () => this.#wake());
    this.#lanes.set(lane, { lasts: context.runSignal !== undefined });
    return lane;
  }

  /** Requests start in a later turn, so that all reads of this one can share them. */
  #wake(): void {
    this.#wakeTimer ??= setTimeout(() => {
      this.#wakeTimer = undefined;
      this.#startRequests();
    });
  }

  #startRequests(): void {
    for (const [lane, { lasts }] of this.#lanes) {
      if (!lane.isIdle || (lasts && !lane.caller.signal?.aborted)) continue;
      lane.close();
      this.#lanes.delete(lane);
    }
    while (this.#requests < this.#client.concurrency.connections) {
      const lane = this.#longestWaiting();
      if (!lane) return;
      if (lane.needsConnection) this.#makeRoomFor(lane);
      void this.#serve(lane);
    }
  }

  /** Answers that are kept open count as connections, unless their run goes back and forth and would need each again. */
  #makeRoomFor(next: Lane): void {
    const goesForward = ({ caller }: Lane): boolean => Number.isFinite(this.#experienceOf(caller).lastPatch);
    const holders = [...this.#lanes.keys()].filter(
      (lane) => lane !== next && lane.holdsConnection && goesForward(lane),
    );
    holders.sort((a, b) => Number(b.isIdle) - Number(a.isIdle) || a.patch - b.patch);
    const excess = this.#requests + holders.length + 1 - this.#client.concurrency.connections;
    for (const lane of holders.slice(0, Math.max(0, excess))) lane.releaseConnection();
  }

  #longestWaiting(): Lane | undefined {
    let best: Lane | undefined;
    let bestAge: number = Number.POSITIVE_INFINITY;
    for (const lane of this.#lanes.keys()) {
      const age = lane.readyAge;
      if (age !== undefined && age < bestAge) {
        best = lane;
        bestAge = age;
      }
    }
    return best;
  }

  async #serve(lane: Lane): Promise<void> {
    this.#requests++;
    try {
      const startedAt = performance.now();
      const { concurrency } = this.#client;
      const bytes = await lane.serve(concurrency.requestBytes);
      if (this.#requests >= concurrency.connections) concurrency.noteRequest(performance.now() - startedAt, bytes);
    } catch (error) {
      // A host that failed many tries in a row will not do better for the other patches.
      const isDead = hasCode(error, "Network") && error.tries > 1;
      for (const other of isDead ? this.#lanes.keys() : []) {
        if (other.file.url.origin === lane.file.url.origin) other.rejectWaiting(error);
      }
    }
    this.#requests--;
    this.#wake();
  }
}
