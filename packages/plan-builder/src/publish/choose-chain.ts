// Works out which chain of patches a repository's inputs ask for. Whether it may be published is judged later.
import { beginsHistory, inChainOrder, parseRetailName } from "@zipatch/format/internal";

type Names = readonly string[];

export interface ChainInputs {
  /** The patches among the inputs, in order. */
  given: Names;
  /** The chain of a channel that is among the inputs. */
  promoted: Names | undefined;
  /** The chain that the channel has now. */
  own: Names | undefined;
  /** The chains of all channels. */
  published: readonly Names[];
  replace: boolean;
}

export const namesOf = (patches: readonly { name: string }[]): string[] => patches.map(({ name }) => name);

export const isPrefix = (start: Names, whole: Names): boolean =>
  start.length <= whole.length && start.every((name, index) => name === whole[index]);

const sorted = (names: Names): string[] => namesOf(inChainOrder(names.map((name) => ({ name }))));

/** Puts each new patch before the next offered one that the chain has, or else at the end. Retail names sort themselves. */
function merge(chain: Names, given: Names): string[] {
  const merged = [...chain];
  let place = merged.length;
  for (const name of given.toReversed()) {
    if (merged.includes(name)) place = merged.indexOf(name);
    else merged.splice(place, 0, name);
  }
  return sorted(merged);
}

/**
 * With new patches and another channel as inputs, this channel catches up with the other and keeps its own newer
 * patches.
 */
function catchUp(own: Names, promoted: Names): Names {
  if (isPrefix(promoted, own)) return own;
  const both = [...new Set([...promoted, ...own])];
  if (!both.every(parseRetailName)) return promoted;
  const all = sorted(both);
  return [...promoted, ...all.slice(all.indexOf(promoted[promoted.length - 1]) + 1)];
}

export function chooseChain({ given, promoted, own, published, replace }: ChainInputs): Names {
  if (given.length === 0) return promoted ?? own ?? [];
  const start = promoted && own && !replace ? catchUp(own, promoted) : (promoted ?? own);
  if (start && isPrefix(given, start)) return replace && !promoted ? given : start;
  const [first] = given;
  if (beginsHistory(first) || published.some((chain) => chain[0] === first)) return given;
  // Another channel may be ahead of this one, and know what comes before these patches.
  const ahead = published.find((chain) => chain.includes(first) && isPrefix(start ?? [], chain));
  if (ahead && !start?.includes(first)) return merge(ahead.slice(0, ahead.indexOf(first)), given);
  // A new channel goes on from the longest chain that the site has.
  return merge(start ?? published.toSorted((a, b) => b.length - a.length)[0] ?? [], given);
}
