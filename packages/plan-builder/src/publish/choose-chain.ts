import { beginsHistory, type ChannelRepository } from "@zipatch/format/internal";
import type { OfferedPatch } from "./gather-chains.ts";
import { changedPatch } from "./site-folder.ts";

/** How a repository's next chain is made: from one that the site has, if any, and the patches that follow it. */
export interface ChainChoice {
  built: ChannelRepository | undefined;
  added: OfferedPatch[];
}

type Named = readonly { name: string }[];

const namesOf = (patches: Named): string[] => patches.map(({ name }) => name);

const isPrefix = (start: readonly string[], whole: readonly string[]): boolean =>
  start.length <= whole.length && start.every((name, index) => name === whole[index]);

function refuseOtherLengths(offered: readonly OfferedPatch[], published: readonly ChannelRepository[]): void {
  const lengths = new Map(
    published.flatMap(({ patches }) => patches.map(({ name, length }) => [name, length] as const)),
  );
  for (const { name, length } of offered) {
    const publishedLength = lengths.get(name) ?? length;
    if (publishedLength !== (length ?? publishedLength)) {
      throw changedPatch(name, `with ${publishedLength} bytes, not ${length}`);
    }
  }
}

/** The names of the chain that patches from its middle belong to. */
function chainAround(offered: string[], own: string[], published: string[][]): string[] {
  // Another channel may be ahead of this one, and know what comes before them.
  const ahead = published.find(
    (chain) => !own.includes(offered[0]) && chain.includes(offered[0]) && isPrefix(own, chain),
  );
  const before = ahead?.slice(0, ahead.indexOf(offered[0])) ?? own;
  return [...new Set([...before, ...offered])];
}

/** `own` is the repository as the channel has it now, and `published` as any channel of the site has it. */
export function chooseChain(
  offered: readonly OfferedPatch[],
  own: ChannelRepository | undefined,
  published: readonly ChannelRepository[],
): ChainChoice {
  refuseOtherLengths(offered, published);
  const names = namesOf(offered);
  const ownNames = namesOf(own?.patches ?? []);
  if (own && isPrefix(names, ownNames)) return { built: own, added: [] };
  const chains = published.map(({ patches }) => namesOf(patches));
  const isWhole = beginsHistory(names[0]) || chains.some(([first]) => first === names[0]);
  const isKnown = chains.some((chain) => chain.includes(names[0]));
  // A new channel goes on from the longest chain that the site has.
  const lead = own || isKnown ? ownNames : (chains.toSorted((a, b) => b.length - a.length)[0] ?? []);
  const wanted = isWhole ? names : chainAround(names, lead, chains);
  const starts = published.filter((_, index) => isPrefix(chains[index], wanted));
  const [built] = starts.toSorted(
    (a, b) => b.patches.length - a.patches.length || Number(b === own) - Number(a === own),
  );
  const byName = new Map(offered.map((patch) => [patch.name, patch]));
  const added = wanted
    .slice(built?.patches.length ?? 0)
    .map((name) => byName.get(name) ?? publishedPatch(name, published));
  return { built, added };
}

/** A patch that the inputs skip, and that another channel has published. */
function publishedPatch(wanted: string, published: readonly ChannelRepository[]): OfferedPatch {
  const [{ name, length, version, address }] = published.flatMap(({ patches }) =>
    patches.filter((each) => each.name === wanted),
  );
  return { name, length, version, address };
}
