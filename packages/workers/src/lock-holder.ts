// Tells whether the run that made a lock file is still alive. A process id is not enough, because ids are reused. So a
// holder also listens on a local socket, which the system closes when the process dies.
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { uptime } from "node:os";
import { systemCode } from "@zipatch/common";

/** Who holds a lock, as the name of its file tells. */
export interface LockHolder {
  pid: number;
  /**
   * Tells this process from another that had the same id. On Linux it is the start time, and elsewhere the time of
   * boot.
   */
  birth: string;
  token: string;
}

/** A token with this prefix names a local socket, which the system closes when its process dies. */
const LISTENING = "live_";
/** The time of boot is worked out from two clocks, which may be set a little apart. */
const BOOT_TOLERANCE_SECONDS = 120;
/** A run saves its place about once a second. */
const MAX_SILENT_MILLISECONDS = 60_000;

const bootTime = (): number => Math.round(Date.now() / 1000 - uptime());

/** On Linux: the boot, and the tick at which the process began. */
function exactBirthOf(pid: number): string | undefined {
  try {
    const status = readFileSync(`/proc/${pid}/stat`, "latin1");
    const [state, ...fields] = status.replace(/^.*\) /s, "").split(" ");
    const boot = readFileSync("/proc/sys/kernel/random/boot_id", "latin1").slice(0, 8);
    return state === "Z" ? "zombie" : `${boot}_${fields[18]}`;
  } catch {
    return undefined;
  }
}

function socketOf(token: string): string {
  if (process.platform === "win32") return `\\\\.\\pipe\\zipatch-${token}`;
  // Not in TMPDIR, which differs between users.
  return process.platform === "linux" ? `\0zipatch-${token}` : `/tmp/zipatch-${token}`;
}

/** This process as a holder, which others see to be alive until `resign`. */
export async function becomeHolder(): Promise<LockHolder & { resign(): void }> {
  const random = randomBytes(8).toString("hex");
  const server = createServer((socket) => socket.destroy()).unref();
  const isListening = await new Promise<boolean>((resolve) => {
    server.on("error", () => resolve(false));
    server.listen({ path: socketOf(LISTENING + random), exclusive: true }, () => resolve(true));
  }).catch(() => false);
  // Wine shows the host's /proc too, where this process's id belongs to another that may outlive it.
  const exactBirth = process.platform === "linux" ? exactBirthOf(process.pid) : undefined;
  return {
    pid: process.pid,
    birth: exactBirth ?? String(bootTime()),
    token: isListening ? LISTENING + random : random,
    resign: () => void server.close(() => {}),
  };
}

function answers(token: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(socketOf(token), () => {
      socket.destroy();
      resolve(true);
    });
    // Any other failure, such as another user's pipe, means that someone is there.
    socket.on("error", (error) => resolve(!["ECONNREFUSED", "ENOENT"].includes(systemCode(error) ?? "")));
  });
}

function hasProcess(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCode(error) === "EPERM";
  }
}

/** `lastActivity` is when the install's state was last written. It counts only where nothing else can tell. */
export async function isAlive(
  { pid, birth, token }: LockHolder,
  lastActivity: () => Promise<number>,
): Promise<boolean> {
  const exactBirth = exactBirthOf(pid);
  if (token.startsWith(LISTENING)) {
    // A sandbox may hide another process's socket and still show the process.
    return (await answers(token)) || (pid !== process.pid && exactBirth === birth);
  }
  if (exactBirth !== undefined) return exactBirth === birth;
  const isOfThisBoot = Math.abs(Number(birth) - bootTime()) < BOOT_TOLERANCE_SECONDS;
  if (pid === process.pid || !isOfThisBoot || !hasProcess(pid)) return false;
  return Date.now() - (await lastActivity()) < MAX_SILENT_MILLISECONDS;
}
