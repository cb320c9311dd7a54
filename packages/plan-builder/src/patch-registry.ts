import { invalidField, pathKey } from "@zipatch/common";
import {
  duplicatePatch,
  inChainOrder,
  type PatchInfo,
  parseRetailName,
  resolveRepository,
  tellsRepository,
} from "@zipatch/format/internal";

/** The added patches in chain order, which must leave the `old` ones first. */
export function inOrderAfter<Patch extends PatchInfo>(old: readonly PatchInfo[], added: readonly Patch[]): Patch[] {
  const chain = inChainOrder([...old, ...added]);
  const early = chain.find((patch, index) => index < old.length && patch !== old[index]);
  if (early) throw invalidField(early.name, "it comes before patches that the plan has. Build the whole chain.");
  return chain.slice(old.length) as Patch[];
}

const isRetail = ({ name }: PatchInfo): boolean => parseRetailName(name) !== undefined;

/** Refuses a patch that does not fit a chain as soon as it is added, at a cost that does not grow with the chain. */
export class PatchRegistry {
  /** By key. */
  readonly #names = new Set<string>();
  /** The patches without a retail name. If there is any, all patches keep the order in which they were given. */
  readonly #nonRetail = new Set<PatchInfo>();
  /** The patches that tell their repository, which is the same for all. */
  readonly #withRepository = new Set<PatchInfo>();
  readonly #lastOld: readonly PatchInfo[];

  constructor(old: readonly PatchInfo[]) {
    this.#lastOld = [];
    this.enter(old);
    for (const patch of old) this.checkRepository(patch);
    this.#lastOld = old.slice(-1);
  }

  /** Takes all of them, or none. */
  enter(patches: readonly PatchInfo[]): void {
    const known = patches.find(({ name }) => this.#names.has(pathKey(name)));
    if (known) throw duplicatePatch(known.name);
    inOrderAfter(this.#nonRetail.size === 0 ? this.#lastOld : [], patches);
    for (const patch of patches) {
      this.#names.add(pathKey(patch.name));
      if (!isRetail(patch)) this.#nonRetail.add(patch);
    }
  }

  /** For a patch that has been read. */
  checkRepository(patch: PatchInfo): void {
    if (!tellsRepository(patch)) return;
    const [first = patch] = this.#withRepository;
    resolveRepository([first, patch], {});
    this.#withRepository.add(patch);
  }

  withdraw(patches: readonly PatchInfo[]): void {
    for (const patch of patches) {
      this.#names.delete(pathKey(patch.name));
      this.#nonRetail.delete(patch);
      this.#withRepository.delete(patch);
    }
  }
}
