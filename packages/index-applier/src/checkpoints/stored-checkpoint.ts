import { messageOf, type RunOptions } from "@zipatch/format/internal";
import type { Workspace } from "../install/workspace.ts";
import { type Checkpoint, decodeCheckpoint } from "./checkpoint.ts";
import { PacedSink } from "./file-sink.ts";

export interface ResumeOptions {
  /** Keeps a checkpoint in the install's `.zipatch` folder, and goes on from one that is there. Needs `sync`. */
  autoResume?: boolean;
}

export const warnOfRestart = ({ onWarning }: RunOptions, reason: string): void =>
  onWarning?.(`${reason} Starting over.`);

export async function loadStoredCheckpoint(
  workspace: Workspace,
  path: string,
  options: RunOptions & ResumeOptions,
): Promise<Checkpoint | undefined> {
  const bytes = options.autoResume ? await workspace.readSmall(path) : undefined;
  try {
    return bytes && decodeCheckpoint(bytes);
  } catch (error) {
    warnOfRestart(options, `${path} cannot be used: ${messageOf(error)}`);
    return undefined;
  }
}

/** Without syncs no checkpoint can be trusted, so none is saved. */
export function storingSink(workspace: Workspace, path: string, { autoResume }: ResumeOptions): PacedSink | undefined {
  return autoResume && workspace.syncs
    ? new PacedSink((bytes) => workspace.install.replace(path, bytes, true))
    : undefined;
}
