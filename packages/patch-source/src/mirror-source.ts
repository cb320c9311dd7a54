// Reads each range from the best of several sources. It remembers which copies were missing, unreachable or gave bad
// bytes, and asks those last. One good copy of each range is enough for a run to succeed.

import { checkArguments, hasCode, invalidField, isProgramFault, messageOf, throwIfCancelled } from "@zipatch/common";
import {
  addTraffic,
  isRemote,
  noTraffic,
  type PatchRange,
  type PatchSource,
  type ReadContext,
  readRanges,
  type SourceStats,
} from "./patch-source.ts";

/** What is known of one source's copy of one patch. */
interface Copy {
  mirror: Mirror;
  lost: boolean;
  badRanges: { start: number; end: number }[];
}

interface Mirror {
  source: PatchSource;
  unreachable: boolean;
  wasWarnedOf?: boolean;
}

/** A copy with this many bad ranges is probably another file, and is asked after the others. */
const BAD_RANGES_TO_DEMOTE = 16;
const TRIES_PER_COPY = 2;

const badReadsOf = (copy: Copy, { offset, into }: PatchRange): number =>
  copy.badRanges.filter((bad) => bad.start < offset + into.length && offset < bad.end).length;

/** Tries sources in order, patch by patch. What one has lost or gets wrong comes from the next. */
export class MirrorPatchSource implements PatchSource {
  readonly #mirrors: Mirror[];
  readonly #copies = new Map<number, Copy[]>();
  readonly #served = new WeakMap<PatchRange, Copy>();

  constructor(sources: readonly PatchSource[]) {
    checkArguments({ sources });
    for (const source of sources) checkArguments({ source });
    if (sources.length === 0) throw invalidField("sources", "at least one is needed.");
    this.#mirrors = sources.map((source) => ({ source, unreachable: false }));
  }

  get stats(): SourceStats {
    return this.#mirrors.reduce((sum, { source }) => addTraffic(sum, source.stats ?? noTraffic()), noTraffic());
  }

  /** @internal */
  get isLocal(): boolean {
    return !this.#mirrors.some(({ source }) => isRemote(source));
  }

  read(patch: number, offset: number, into: Uint8Array, signal?: AbortSignal): Promise<void> {
    return this.#readFromAny({ patch, offset, into }, { signal });
  }

  readMany(ranges: readonly PatchRange[], context: ReadContext): Promise<void>[] {
    return ranges.map((range) => this.#readFromAny(range, context));
  }

  reportBad(range: PatchRange): boolean {
    const copy = this.#served.get(range);
    if (!copy) return false;
    copy.badRanges.push({ start: range.offset, end: range.offset + range.into.length });
    if (copy.mirror.source.reportBad?.(range)) return true;
    return this.#copiesOf(range.patch).some(
      (each) =>
        (!each.lost || (each.mirror.unreachable && badReadsOf(copy, range) <= TRIES_PER_COPY)) &&
        badReadsOf(each, range) < TRIES_PER_COPY,
    );
  }

  #copiesOf(patch: number): Copy[] {
    const copies = this.#copies.get(patch) ?? this.#mirrors.map((mirror) => ({ mirror, lost: false, badRanges: [] }));
    this.#copies.set(patch, copies);
    return copies;
  }

  /** Orders the copies from most to least promising. One that has failed is asked last, but is never ruled out. */
  #bestFirst(range: PatchRange, { run }: ReadContext): Copy[] {
    const penalty = (copy: Copy): number =>
      (copy.lost ? 4000 : 0) +
      (copy.mirror.unreachable || (run && copy.mirror.source.isDown?.(range.patch, run)) ? 2000 : 0) +
      2 * badReadsOf(copy, range) +
      (copy.badRanges.length >= BAD_RANGES_TO_DEMOTE ? 1 : 0);
    return this.#copiesOf(range.patch).toSorted((a, b) => penalty(a) - penalty(b));
  }

  async #readFromAny(range: PatchRange, context: ReadContext): Promise<void> {
    // If a source that is down has not been tried yet, leave out those with bad bytes. Its error then says what to do.
    const ranked = this.#bestFirst(range, context);
    const unspent = ranked.filter((copy) => badReadsOf(copy, range) < TRIES_PER_COPY);
    const copies = unspent.some(({ mirror }) => mirror.unreachable) ? unspent : ranked;
    const errors: unknown[] = [];
    for (const copy of copies) {
      try {
        await readRanges(copy.mirror.source, [range], context)[0];
        this.#served.set(range, copy);
        copy.lost = copy.mirror.unreachable = false;
        return;
      } catch (error) {
        throwIfCancelled(context.signal);
        if (isProgramFault(error)) throw error;
        errors.push(error);
        // A copy that is cut short still has its start, so it stays in use for other ranges.
        if (hasCode(error, "PatchSourceTooShort")) continue;
        const isNews = !copy.mirror.wasWarnedOf && !hasCode(error, "Io") && copy !== copies.at(-1);
        if (isNews) context.onWarning?.(`${messageOf(error)} Trying the next source.`);
        copy.mirror.wasWarnedOf ||= isNews;
        copy.lost = true;
        if (hasCode(error, "Network") && error.tries > 1) copy.mirror.unreachable = true;
      }
    }
    throw (
      errors.find((error) => hasCode(error, "Network")) ?? errors.find((error) => !hasCode(error, "Io")) ?? errors[0]
    );
  }
}
