// Compares a release with what a root has. For each repository it reads the state, asks `decide` what to do, and works
// out whether the player wants that repository at all. It reads no game data.

import { invalidField, type Run, ZiPatchError } from "@zipatch/common";
import { isExpansion } from "@zipatch/format/internal";
import {
  type Decision,
  decide,
  GameRoot,
  type Goal,
  type Installed,
  isAtChangedVersion,
  newerVersionOf,
} from "@zipatch/index-applier/internal";
import type { GameRun } from "./options.ts";
import type { GameRelease, RepositoryRelease } from "./release.ts";
import type { SurveyedGame } from "./surveyed-game.ts";

/** One repository: what the release has of it, what the root has, and what is to be done. */
export interface RepositoryState<Kind extends RepositoryRelease = RepositoryRelease> {
  release: Kind;
  installed: Installed;
  goal: Goal;
  decision: Decision;
  isChosen: boolean;
}

interface Choice {
  kind: GameRelease["kind"];
  released: string[];
  present: string[];
  /** The repositories that an unfinished new install wants. `named` are those that the caller asks for. */
  wanted: string[];
  named: readonly string[] | undefined;
}

function chooserOf({ kind, released, present, wanted, named }: Choice): (name: string) => boolean {
  // A list has only what the server was asked about, and leaves out what is current.
  if (kind === "list") return (name) => named?.includes(name) ?? true;
  const unknown = named?.find((name) => !released.includes(name));
  if (unknown !== undefined) throw invalidField("repository", `"${unknown}" is none of ${released.join(", ")}.`);
  if (named) return (name) => named.includes(name);
  if (present.length === 0 && wanted.length === 0) return () => true;
  const isAlwaysTaken = (name: string): boolean => kind === "channel" && !isExpansion(name);
  return (name) => isAlwaysTaken(name) || present.includes(name) || wanted.includes(name);
}

function refuseDowngrade({ release: { name, chain }, installed, goal }: RepositoryState): never {
  const versions = { installed: newerVersionOf(installed, goal) ?? "", latest: chain.latest ?? "" };
  const message = `The install has ${name} at ${versions.installed}, and this release, which ends at ${versions.latest}, is not known to be newer. Get a newer one, or give --allow-downgrade to go back.`;
  throw new ZiPatchError("Downgrade", message, { repository: name, ...versions });
}

const REASONS: Record<Decision["finding"], string> = {
  trusted: "its version can be trusted",
  newer: "it is not known to be older than the release",
  changed: "the publisher has replaced the content of its version",
  unknown: "its version is not one of the release's",
  rewritten: "something else has written its version during an unfinished update",
  unversioned: "it has files and no version",
  overwritten: "an unfinished update has written what this release does not cover",
};

function logDecision({ release: { name, chain }, installed, decision }: RepositoryState, run: Run): void {
  const { action, finding, firstPatch } = decision;
  const state = `${installed.version?.slice(0, 40) ?? "no version"}${installed.journal ? ", unfinished" : ""}`;
  const verdict = `${action} with ${chain.patches.length - firstPatch} of ${chain.patches.length} patches`;
  const message = `${name} has ${state}, and the release has ${chain.latest}: ${verdict}, since ${REASONS[finding]}.`;
  run.log({
    event: "decision",
    message,
    repository: name,
    installed: installed.version,
    latest: chain.latest,
    action,
    finding,
  });
}

/** Reads each repository's version file and journal, chooses those to work on, and refuses a way back. */
export async function surveyGame<Kind extends RepositoryRelease>(
  { kind, repositories }: { kind: GameRelease["kind"]; repositories: readonly Kind[] },
  run: GameRun,
): Promise<SurveyedGame<Kind>> {
  const { dir, repositories: named, allowDowngrade } = run.options;
  const root = new GameRoot(dir, run);
  if (kind === "list" || repositories.some(({ folder }) => folder !== "")) await root.refuseWrongLevel();
  const found: Omit<RepositoryState<Kind>, "isChosen">[] = [];
  for (const release of repositories) {
    const installed = await root.inspect(release, release.chain.patches);
    const { name, chain, history } = release;
    const goal: Goal = {
      by: kind === "list" ? "list" : "channel",
      chain,
      history,
      allowDowngrade,
      isCumulative: name === "boot",
    };
    found.push({ release, installed, goal, decision: decide(installed, goal) });
  }
  const present = found.filter(({ installed }) => installed.isPresent).map(({ release }) => release.name);
  if (present.length === 0) await root.refuseInstallBelow(repositories);
  const isChosen = chooserOf({
    kind,
    released: repositories.map(({ name }) => name),
    present,
    wanted: await root.readWanted(),
    named,
  });
  const states = found.map((each) => ({ ...each, isChosen: isChosen(each.release.name) }));
  for (const state of states.filter((each) => each.isChosen)) logDecision(state, run);
  const refused = states.find((each) => each.isChosen && each.decision.action === "refuse");
  return refused && kind !== "list" ? refuseDowngrade(refused) : { root, repositories: states, run };
}

/** An install at the latest version is trusted, so no plan is fetched for it. */
export function isCurrent({ release, installed, decision }: RepositoryState): boolean {
  return (
    !installed.journal &&
    ["update", "apply"].includes(decision.action) &&
    decision.firstPatch === release.chain.patches.length
  );
}

/** A current install keeps no state, so nothing tells which content of a replaced version it has. */
export function warnOfReplaced(repositories: readonly RepositoryState[], run: Run): void {
  for (const repository of repositories.filter(({ isChosen }) => isChosen)) {
    const { release, installed, goal } = repository;
    if (isCurrent(repository) && isAtChangedVersion(installed, goal)) {
      const advice = "If you installed it before that, run `zipatch repair` once.";
      run.warn(`${release.name}: the publisher has replaced the content of ${installed.version}. ${advice}`);
    }
  }
}
