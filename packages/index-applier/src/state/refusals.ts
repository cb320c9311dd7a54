import { ZiPatchError } from "@zipatch/common";
import { NOTHING_INSTALLED, type VersionChain } from "@zipatch/format/internal";
import type { Decision } from "./decision.ts";

const WHOLE_PLAN = "with a plan of the whole chain";

export const unknownVersion = (version: string | undefined, message: string): ZiPatchError =>
  new ZiPatchError("UnknownVersion", message, { version: version ?? "none" });

function describe(version: string | undefined): string {
  if (version === undefined || version === NOTHING_INSTALLED) return "has no version";
  return version === "" ? "is empty" : `says ${JSON.stringify(version.slice(0, 40))}`;
}

export function newerThanPlan(version: string | undefined, chain: VersionChain): ZiPatchError {
  const message = `The install is at ${version}, and this plan ends at ${chain.latest}. Get a newer plan.`;
  return unknownVersion(version, message);
}

/** `origin` names where the version came from: its file, or the flag. */
export function notOfPlan(version: string | undefined, origin: string, chain: VersionChain): ZiPatchError {
  const range = `${chain.base ?? chain.versions[0] ?? "none"} to ${chain.latest ?? "none"}`;
  const repair = `\`zipatch repair\`${chain.base === undefined ? "" : ` ${WHOLE_PLAN}`}`;
  const message = `${origin} ${describe(version)}, and this plan takes versions ${range}. Run ${repair}, or name the install's version with --from.`;
  return unknownVersion(version, message);
}

export function cannotScan(version: string | undefined, reason: string, chain: VersionChain): ZiPatchError {
  const message = `${reason} This plan begins after ${chain.base}, and so cannot mend that. Run \`zipatch apply\` ${WHOLE_PLAN}.`;
  return unknownVersion(version, message);
}

/** Why an install that needs a scan does. */
export function doubtOf({ finding }: Decision): string {
  if (finding === "rewritten") return "Something else wrote the version file during an unfinished update.";
  if (finding === "overwritten") return "An unfinished run has left bytes of other versions.";
  return "The install's version is not known.";
}

export function olderPatches(version: string | undefined, chain: VersionChain): ZiPatchError {
  const message = `The install is at ${version}, and the patches end before that, at ${chain.latest}. If it is not, name its version with --from.`;
  return unknownVersion(version, message);
}

export function uncoveredUpdate(version: string | undefined, missing: readonly string[]): ZiPatchError {
  const range = missing.length > 1 ? `${missing[0]} to ${missing.at(-1)}` : missing[0];
  const lack = range === undefined ? "nothing says which patches it needs" : `these patches lack ${range}`;
  const message = `An update is unfinished, and ${lack}. Give all its patches, or finish or repair it with a current plan.`;
  return unknownVersion(version, message);
}
