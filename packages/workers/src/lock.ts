// Keeps a second run out of an install or a site.
//
// Each run makes a file whose name says who it is, and then looks for those of other runs. A name appears whole
// or not at all, and no two runs share one, so taking over from a dead run cannot race.
import { STATE_FOLDER, sleep, systemCode, ZiPatchError } from "@zipatch/common";
import { becomeHolder, isAlive } from "./lock-holder.ts";

export interface Lock {
  /** Whether a run before this one died while it held the lock. */
  tookOver: boolean;
  release(): Promise<void>;
}

/** The `.zipatch` folder of whatever is locked. */
export interface LockFolder {
  /** Completes the sentence "Process 123 is …". */
  activity: string;
  list(): Promise<string[]>;
  /** Makes an empty file, and the folder if it is missing. */
  create(name: string): Promise<void>;
  remove(name: string): Promise<void>;
  /** Removes the folder itself, which is empty. */
  removeFolder(): Promise<void>;
  modifiedAt(name: string): Promise<number | undefined>;
}

const LOCK_NAME = /^lock-([1-9]\d{0,8})-(\w+)-(\w{1,40})$/;
const TRIES = 3;

/** Removes the locks of dead runs, and says whether there were any. Throws for a live one. */
async function clearOthers(folder: LockFolder, own: string): Promise<boolean> {
  const others = (await folder.list()).filter((name) => name !== own);
  const lastActivity = async (): Promise<number> => {
    const times = await Promise.all(others.map((name) => folder.modifiedAt(name).catch(() => undefined)));
    return Math.max(...times.map((time) => time ?? 0));
  };
  let foundDead = false;
  for (const name of others) {
    const match = LOCK_NAME.exec(name);
    if (!match) continue;
    const holder = { pid: Number(match[1]), birth: match[2], token: match[3] };
    if (await isAlive(holder, lastActivity)) {
      const message = `Process ${holder.pid} is ${folder.activity}. Wait for it to end.`;
      throw new ZiPatchError("InstallLocked", message, { path: `${STATE_FOLDER}/${name}`, pid: holder.pid });
    }
    await folder.remove(name).catch(() => {});
    foundDead = true;
  }
  return foundDead;
}

export async function takeLock(folder: LockFolder): Promise<Lock> {
  const holder = await becomeHolder();
  const own = `lock-${holder.pid}-${holder.birth}-${holder.token}`;
  const stepBack = async (): Promise<void> => {
    await folder.remove(own).catch(() => {});
    if ((await folder.list()).length === 0) await folder.removeFolder().catch(() => {});
  };
  for (let tries = 1; ; tries++) {
    try {
      await folder.create(own);
      return { tookOver: await clearOthers(folder, own), release: () => stepBack().finally(holder.resign) };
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
