import { invalidField, type RunOptions, ZiPatchError } from "@zipatch/common";
import { isExpansion, isOlder } from "@zipatch/format/internal";
import {
  type Decision,
  decide,
  type GameRoot,
  type Goal,
  type Installed,
  isAtChangedVersion,
  newerVersionOf,
} from "@zipatch/index-applier/internal";
import type { UpdaterOptions } from "./options.ts";
import type { Offer, Release } from "./release.ts";
import type { GameStatus, RepositoryStatus } from "./results.ts";

/** One repository: what is offered, and what the root has of it. */
export interface Repository<Kind extends Offer = Offer> {
  offer: Kind;
  installed: Installed;
  goal: Goal;
  decision: Decision;
  isChosen: boolean;
}

interface Choice {
  kind: Release["kind"];
  offered: string[];
  present: string[];
  /** By an unfinished new install, and by the caller. */
  wanted: string[];
  named: readonly string[] | undefined;
}

function chooserOf({ kind, offered, present, wanted, named }: Choice): (name: string) => boolean {
  // A list has only what the server was asked about, and leaves out what is current.
  if (kind === "list") return (name) => named?.includes(name) ?? true;
  const unknown = named?.find((name) => !offered.includes(name));
  if (unknown !== undefined) throw invalidField("repository", `"${unknown}" is none of ${offered.join(", ")}.`);
  if (named) return (name) => named.includes(name);
  if (present.length === 0 && wanted.length === 0) return () => true;
  const isAlwaysTaken = (name: string): boolean => kind === "channel" && !isExpansion(name);
  return (name) => isAlwaysTaken(name) || present.includes(name) || wanted.includes(name);
}

function refuseDowngrade({ offer: { name, chain }, installed, goal }: Repository): never {
  const versions = { installed: newerVersionOf(installed, goal) ?? "", latest: chain.latest ?? "" };
  const message = `The install has ${name} at ${versions.installed}, and this release, which ends at ${versions.latest}, is not known to be newer. Get a newer one, or give --allow-downgrade to go back.`;
  throw new ZiPatchError("Downgrade", message, { repository: name, ...versions });
}

/** Reads each repository's version file and journal, chooses those to work on, and refuses a way back. */
export async function surveyGame<Kind extends Offer>(
  { kind, offers }: { kind: Release["kind"]; offers: readonly Kind[] },
  root: GameRoot,
  { repositories: named, allowDowngrade }: UpdaterOptions,
  options: RunOptions,
): Promise<Repository<Kind>[]> {
  if (kind === "list" || offers.some(({ folder }) => folder !== "")) await root.refuseWrongLevel();
  const found: Omit<Repository<Kind>, "isChosen">[] = [];
  for (const offer of offers) {
    const installed = await root.inspect(offer, offer.chain.patches, options);
    const { name, chain, history } = offer;
    const goal: Goal = {
      by: kind === "list" ? "list" : "channel",
      chain,
      history,
      allowDowngrade,
      isCumulative: name === "boot",
    };
    found.push({ offer, installed, goal, decision: decide(installed, goal) });
  }
  const present = found.filter(({ installed }) => installed.isPresent).map(({ offer }) => offer.name);
  if (present.length === 0) await root.refuseInstallBelow(offers);
  const isChosen = chooserOf({
    kind,
    offered: offers.map(({ name }) => name),
    present,
    wanted: await root.readWanted(),
    named,
  });
  const repositories = found.map((each) => ({ ...each, isChosen: isChosen(each.offer.name) }));
  const refused = repositories.find((each) => each.isChosen && each.decision.action === "refuse");
  return refused && kind !== "list" ? refuseDowngrade(refused) : repositories;
}

/** A current install is believed, so it costs no plan. */
export function isCurrent({ offer, installed, decision }: Repository): boolean {
  return (
    !installed.journal &&
    ["update", "apply"].includes(decision.action) &&
    decision.firstPatch === offer.chain.patches.length
  );
}

/** A current install keeps no state, so nothing tells which content of a replaced version it has. */
export function warnOfReplaced(
  repositories: readonly Repository[],
  { onWarning }: Pick<RunOptions, "onWarning">,
): void {
  for (const repository of repositories.filter(({ isChosen }) => isChosen)) {
    const { offer, installed, goal } = repository;
    if (isCurrent(repository) && isAtChangedVersion(installed, goal)) {
      const advice = "If you installed it before that, run `zipatch repair` once.";
      onWarning?.(`${offer.name}: the publisher has replaced the content of ${installed.version}. ${advice}`);
    }
  }
}

function stateOf(repository: Repository): RepositoryStatus["state"] {
  const { offer, installed, decision, isChosen } = repository;
  if (isCurrent(repository)) return "current";
  if (!installed.isPresent) return isChosen ? "missing" : "available";
  if (installed.journal) return "unfinished";
  const isBehind = decision.finding === "sound" || isOlder(decision.lastGoodVersion ?? "", offer.chain.latest ?? "");
  return isBehind ? "outdated" : "unknown";
}

export function statusOf(repositories: readonly Repository[]): GameStatus {
  const rows = repositories.map((repository): RepositoryStatus => {
    const { offer, installed, decision } = repository;
    return {
      name: offer.name,
      state: stateOf(repository),
      installed: installed.version,
      latest: offer.chain.latest ?? installed.version ?? "",
      downloadBytes: offer.chain.patches.length === 0 ? undefined : offer.downloadAfter(decision.firstPatch),
    };
  });
  const due = rows.filter((row, index) => repositories[index].isChosen && row.state !== "current");
  const downloadBytes = due.reduce((sum, row) => sum + (row.downloadBytes ?? Number.NaN), 0);
  return {
    isCurrent: due.length === 0,
    downloadBytes: Number.isNaN(downloadBytes) ? undefined : downloadBytes,
    repositories: rows,
  };
}
