import { readFileSync } from "node:fs";
import { uptime } from "node:os";
import { STATE_FOLDER, sleep, systemCode, ZiPatchError } from "@zipatch/format/internal";
import type { Install } from "./install.ts";
import { InstallTree } from "./install-tree.ts";

export interface Lock {
  /** Whether a run before this one died while it held the install. */
  tookOver: boolean;
  release(): Promise<void>;
}

const LOCK_NAME = /^lock-([1-9]\d{0,8})-(\w+)-\w+$/;
/** The time of boot is worked out from two clocks, which may be set a little apart. */
const BOOT_TOLERANCE_SECONDS = 120;
const TRIES = 3;

const bootTime = (): number => Math.round(Date.now() / 1000 - uptime());

/** On Linux, what tells a process from another with its id: the boot, and the tick at which it began. */
function birthOf(pid: number): string | undefined {
  try {
    const [state, ...fields] = readFileSync(`/proc/${pid}/stat`, "latin1")
      .replace(/^.*\) /s, "")
      .split(" ");
    const boot = readFileSync("/proc/sys/kernel/random/boot_id", "latin1").slice(0, 8);
    return state === "Z" ? "zombie" : `${boot}_${fields[18]}`;
  } catch {
    return undefined;
  }
}

function isAlive(pid: number, birth: string): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (systemCode(error) !== "EPERM") return false;
  }
  // After a power cut the id belongs to some other process.
  if (/^\d+$/.test(birth)) return Math.abs(Number(birth) - bootTime()) < BOOT_TOLERANCE_SECONDS;
  return (birthOf(pid) ?? birth) === birth;
}

/**
 * Each run makes a file whose name says who it is, and then looks for the others'. A name appears whole
 * or not at all, and no two runs share one, so taking over from a dead run cannot race.
 */
export async function lockInstall(install: Install): Promise<Lock> {
  const birth = birthOf(process.pid) ?? bootTime();
  const own = `${STATE_FOLDER}/lock-${process.pid}-${birth}-${Math.random().toString(36).slice(2, 10)}0`;
  const release = async (): Promise<void> => {
    await install.removeFile(own).catch(() => {});
    if ((await install.list(STATE_FOLDER)).length === 0) await install.removeFolder(STATE_FOLDER).catch(() => {});
  };
  await install.makeFolder("");
  for (let [tries, tookOver] = [1, false]; ; tries++) {
    try {
      await new InstallTree(install).placeFile(own, async () => {
        await install.makeFolder(STATE_FOLDER);
        await (await install.open(own, "write")).close();
      });
      for (const { name } of await install.list(STATE_FOLDER)) {
        const [path, [, pid, otherBirth] = []] = [`${STATE_FOLDER}/${name}`, LOCK_NAME.exec(name) ?? undefined];
        if (pid === undefined || path === own) continue;
        if (isAlive(Number(pid), otherBirth)) throw locked(path, Number(pid));
        await install.removeFile(path).catch(() => {});
        tookOver = true;
      }
      return { tookOver, release };
    } catch (error) {
      if (systemCode(error) === "UnsafeTargetPath") throw error;
      await release().catch(() => {});
      if (tries === TRIES) throw error;
      // Two runs that start together both step back, and one that ends may take the folder away.
      await sleep(40 * Math.random());
    }
  }
}

function locked(path: string, pid: number): ZiPatchError {
  const message = `Process ${pid} is updating this install. Wait for it to end. If it is some other program, delete ${path}.`;
  return new ZiPatchError("InstallLocked", message, { path, pid });
}
