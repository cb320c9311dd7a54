import { STATE_FOLDER } from "@zipatch/common";
import { backupOfVersionFile, NOTHING_INSTALLED, parseRetailVersion, VersionChain } from "@zipatch/format/internal";
import { loadStoredCheckpoint } from "../checkpoints/stored-checkpoints.ts";
import { type BlockedFile, findBlocked } from "../guards/blocked-files.ts";
import { refuseOtherPlatform } from "../guards/platform.ts";
import { refuseOtherRegion } from "../guards/region.ts";
import { refuseWrongFolder } from "../guards/wrong-folder.ts";
import type { Workspace } from "../install/workspace.ts";
import { unknownVersion } from "../state/refusals.ts";
import { versionOfLabel } from "../state/start-label.ts";
import { SEQUENTIAL_CHECKPOINT_FILE } from "../state/state-files.ts";
import { Ledger } from "./ledger.ts";
import type { ApplyPatchesOptions } from "./options.ts";
import type { ChainLink } from "./patch-input.ts";
import { type ChainStart, findChainStart } from "./resume-chain.ts";
import { changesOf, type PatchSurvey, surveyPatch } from "./survey-patches.ts";

/** A chain that has passed all checks, and the install that it goes to. */
export interface AdmittedChain {
  chain: readonly ChainLink[];
  workspace: Workspace;
  ledger: Ledger;
  start: ChainStart;
}

/** The patches that an install at `from` lacks. */
export function patchesAfter(links: readonly ChainLink[], from: string | undefined): readonly ChainLink[] {
  if (from === undefined || links.length === 0) return links;
  const chain = new VersionChain({ patches: links });
  const version = versionOfLabel(from);
  const isRetail = chain.versions.every((each) => parseRetailVersion(each));
  if (isRetail && !parseRetailVersion(version)) {
    throw unknownVersion(
      version,
      `--from says ${JSON.stringify(version)}, which is no version such as ${chain.latest}.`,
    );
  }
  return links.slice(chain.countUpTo(version));
}

/** All that can refuse patches before the first change, but for held files, which it only finds. */
export async function admitChain(
  chain: readonly ChainLink[],
  workspace: Workspace,
  options: ApplyPatchesOptions,
): Promise<AdmittedChain & { blocked: BlockedFile[] }> {
  const { survey, install } = workspace;
  const from = options.from === undefined ? undefined : versionOfLabel(options.from);
  const hasFiles = (await survey.entriesOf(survey.root)).some(({ name }) => name !== STATE_FOLDER);
  // In an empty install no file can be in the way, but on Windows a name can be impossible.
  const wantsFiles = hasFiles || process.platform === "win32";
  const surveys: PatchSurvey[] = [];
  for (const link of chain) surveys.push(await surveyPatch(link, wantsFiles, options));
  for (const { written, madeFolders } of surveys) {
    for (const path of [...written, ...madeFolders]) install.checkName(path);
  }
  const ledger = new Ledger(
    chain,
    surveys.map(({ clues }) => clues),
    workspace,
    options,
  );
  const repositories = new Map(ledger.repositories.map((each) => [each.versionFile, each]));
  if (from !== NOTHING_INSTALLED) {
    for (const each of repositories.values()) await refuseWrongFolder(workspace, each);
    await refuseOtherRegion(
      workspace,
      surveys.map(({ clues }) => clues),
    );
  }

  const { resumeFrom: handed, autoResume } = options;
  const stored =
    !handed && autoResume ? await loadStoredCheckpoint(workspace, SEQUENTIAL_CHECKPOINT_FILE, options) : undefined;
  const start = await findChainStart(handed ?? stored, handed !== undefined, { chain, workspace, ledger }, options);
  const isByWord = from !== undefined || options.isBelieved || (handed !== undefined && start.checkpoint !== undefined);
  // The patches before a checkpoint may be done and still in the journal, where their versions were held back.
  const firstAdmitted = options.vouch ? Math.min(start.first, await ledger.firstLacking()) : start.first;
  await ledger.admit(firstAdmitted, isByWord ? { version: firstAdmitted === 0 ? from : undefined } : undefined);

  const { written, removed } = await changesOf(surveys.slice(start.first), survey);
  await refuseOtherPlatform(survey, written);
  const versionFiles = ledger.versionFiles.flatMap((path) => [path, backupOfVersionFile(path)]);
  const blocked = await findBlocked(
    install,
    survey,
    { written, removed: [...removed, ...versionFiles] },
    options.signal,
  );
  workspace.warnOfTwins(options);
  return { chain, workspace, ledger, start, blocked };
}
