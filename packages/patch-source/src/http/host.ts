import type { Run } from "@zipatch/common";
import type { RemoteFile } from "./remote-file.ts";

/** How many ranges a request may have, from most to fewest. */
export const RANGE_MODES = ["several", "single", "none"] as const;
export type RangeMode = (typeof RANGE_MODES)[number];

/** After this many good requests, a host that has refused a connection is offered one more. It doubles with each refusal. */
const REQUESTS_BEFORE_RAISING = 8;

/** What a host has shown in one run that it can do. */
export class Host {
  /** Whether it has failed every try of a request, and has not answered since. */
  isDown = false;
  /** The requests for ranges that are under way, how many of them are getting bytes, and how many have ever begun. */
  requests = 0;
  requestsServed = 0;
  requestsBegun = 0;
  /** How many requests it takes at once, as far as is known. */
  maxRequests = Number.POSITIVE_INFINITY;
  #goodRequests = 0;
  #goodRequestsToRaise = REQUESTS_BEFORE_RAISING / 2;
  #takesSeveral = true;
  /** Whole files in answer to several ranges, since those were last served. */
  #wholeInARow = 0;
  readonly #served = new Set<RangeMode>();
  readonly #sentWhole = new Set<RemoteFile>();
  readonly #withoutRanges = new Set<RemoteFile>();

  modeFor(file: RemoteFile): RangeMode {
    const hasNoRanges = this.#served.size === 0 && this.#withoutRanges.size > 0;
    if (hasNoRanges || this.#withoutRanges.has(file)) return "none";
    return this.#takesSeveral && !this.#sentWhole.has(file) ? "several" : "single";
  }

  hasServed(mode: RangeMode): boolean {
    return this.#served.has(mode) || this.#served.has("several");
  }

  noteServed(mode: RangeMode, file: RemoteFile): void {
    this.#served.add(mode);
    this.#sentWhole.delete(file);
    if (mode === "several") this.#wholeInARow = 0;
  }

  /**
   * Notes a whole file in answer to ranges, and returns whether that happened before. A cold cache does it only once.
   */
  noteSentWhole(mode: RangeMode, file: RemoteFile): boolean {
    if (mode === "several" && ++this.#wholeInARow > 1) this.giveUpSeveral();
    const isRepeated = this.#sentWhole.has(file);
    this.#sentWhole.add(file);
    return isRepeated;
  }

  giveUpSeveral(): void {
    this.#takesSeveral = false;
  }

  /** It has refused a request while it had others. */
  noteCrowded(): void {
    if (this.#goodRequests > 0 || this.maxRequests === Number.POSITIVE_INFINITY) this.#goodRequestsToRaise *= 2;
    this.#goodRequests = 0;
    this.maxRequests = Math.max(1, Math.min(this.maxRequests, this.requests - 1));
  }

  /** A refusal may have had another cause, so the limit is not kept for ever. */
  noteGoodRequest(): void {
    if (++this.#goodRequests % this.#goodRequestsToRaise === 0) this.maxRequests++;
  }

  /** Says whether it is the host's first such file. */
  giveUpRanges(file: RemoteFile): boolean {
    const isFirst = this.#withoutRanges.size === 0;
    this.#withoutRanges.add(file);
    return isFirst;
  }
}

/** The hosts of one run, by their origins. All its sources share them, so each lesson is paid for once. */
class Hosts extends Map<string, Host> {
  constructor(_: Run) {
    super();
  }
}

export function hostOf({ origin }: URL, run: Run): Host {
  const hosts = run.own(Hosts);
  const host = hosts.get(origin) ?? new Host();
  hosts.set(origin, host);
  return host;
}
