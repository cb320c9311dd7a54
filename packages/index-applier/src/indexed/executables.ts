import { hasCode, pathKey } from "@zipatch/common";
import type { Workspace } from "../install/workspace.ts";
import type { Operation } from "./operation.ts";

/** Gives the plan's programs their execute bit, and takes it from its other files. The next sync covers the changes. */
export async function setExecutables(
  { plan, selection }: Operation,
  { tree, install, files, run }: Workspace,
): Promise<void> {
  if (!plan.executables) return;
  const programs = new Set(plan.executables.map(pathKey));
  for (const { path } of [...plan.targets, ...(plan.inherited ?? [])]) {
    await run.yieldIfDue();
    const node = selection.includesTarget(path) ? await tree.find(path).catch(() => undefined) : undefined;
    if (node?.kind !== "file") continue;
    const isProgram = programs.has(pathKey(path));
    // FAT and some network drives have no permissions to set, and there every file can be run.
    const isChanged = await install.setExecutable?.(node.path, isProgram).catch((error) => {
      if (!hasCode(error, "Io")) throw error;
      if (isProgram) run.warn(`${error.message} The program may not start.`);
    });
    if (isChanged) await files.includeInSync([path], run);
  }
}
