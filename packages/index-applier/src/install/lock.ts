import { STATE_FOLDER, sleep, systemCode, ZiPatchError } from "@zipatch/common";
import { InstallTree } from "./install-tree.ts";
import { becomeHolder, isAlive } from "./lock-holder.ts";
import type { OpenedInstall } from "./open-install.ts";

export interface Lock {
  /** Whether a run before this one died while it held the install. */
  tookOver: boolean;
  release(): Promise<void>;
}

const LOCK_NAME = /^lock-([1-9]\d{0,8})-(\w+)-(\w{1,40})$/;
const TRIES = 3;

/** Removes the locks of dead runs, and says whether there were any. Throws for a live one. */
async function clearOthers(install: OpenedInstall, own: string): Promise<boolean> {
  const others = (await install.list(STATE_FOLDER)).filter(({ name }) => `${STATE_FOLDER}/${name}` !== own);
  const lastActivity = async (): Promise<number> => {
    const stamps = others.map(({ name }) => install.stampOf(`${STATE_FOLDER}/${name}`).catch(() => undefined));
    return Math.max(...(await Promise.all(stamps)).map((stamp) => stamp?.modified ?? 0));
  };
  let foundDead = false;
  for (const { name } of others) {
    const match = LOCK_NAME.exec(name);
    if (!match) continue;
    const path = `${STATE_FOLDER}/${name}`;
    const holder = { pid: Number(match[1]), birth: match[2], token: match[3] };
    if (await isAlive(holder, lastActivity)) {
      const message = `Process ${holder.pid} is updating this install. Wait for it to end.`;
      throw new ZiPatchError("InstallLocked", message, { path, pid: holder.pid });
    }
    await install.removeFile(path).catch(() => {});
    foundDead = true;
  }
  return foundDead;
}

/**
 * Each run makes a file whose name says who it is, and then looks for the others'. A name appears whole
 * or not at all, and no two runs share one, so taking over from a dead run cannot race.
 */
export async function lockInstall(install: OpenedInstall): Promise<Lock> {
  await install.makeFolder("");
  const holder = await becomeHolder();
  const own = `${STATE_FOLDER}/lock-${holder.pid}-${holder.birth}-${holder.token}`;
  const stepBack = async (): Promise<void> => {
    await install.removeFile(own).catch(() => {});
    if ((await install.list(STATE_FOLDER)).length === 0) await install.removeFolder(STATE_FOLDER).catch(() => {});
  };
  for (let tries = 1; ; tries++) {
    try {
      await new InstallTree(install).placeFile(own, async () => {
        await install.makeFolder(STATE_FOLDER);
        await (await install.open(own, "write")).close();
      });
      return { tookOver: await clearOthers(install, own), release: () => stepBack().finally(holder.resign) };
    } catch (error) {
      const leadsOut = systemCode(error) === "UnsafeTargetPath";
      if (!leadsOut) await stepBack().catch(() => {});
      if (leadsOut || tries === TRIES) {
        holder.resign();
        throw error;
      }
      // Two runs that start together both step back, and one that ends may take the folder away.
      await sleep(40 * Math.random());
    }
  }
}
