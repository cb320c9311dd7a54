import { closeSync, existsSync, openSync, readdirSync, readSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { patchesInFolder } from "@zipatch/patch-source/internal";
import { fingerprint } from "./fingerprint.ts";
import { measure, type Sample, ZIPATCH } from "./measure.ts";

export interface Job {
  name: string;
  command: string[];
  /** Both run off the clock. `check` throws if the result is wrong, and may return a remark. */
  prepare?(): void;
  check(sample: Sample): Promise<string | undefined>;
  /** The folder that it reads, if that is not the chain's. It is read once before the job, so that it is in the cache. */
  input?: string;
  /** Its work is not the chain's, so a ratio would mean nothing. */
  standsAlone?: boolean;
}

interface Server {
  close(): void;
}

/** What all jobs of a benchmark share. Whoever made it closes the servers. */
export interface Setting {
  scratch: string;
  /** Each as `NAME=COMMAND`. */
  peers: string[];
  servers: Server[];
  /** Whether a job is to run. One that is not need not be set up. */
  wants(name: string): boolean;
}

export interface PlannedChain {
  folder: string;
  files: string[];
  plan: string;
  survivingBytes: number;
  install: string;
  /** The install's fingerprint. */
  expected: string;
}

export const filesIn = (folder: string): string[] =>
  readdirSync(folder, { recursive: true, encoding: "utf8" })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());

/** A virtual machine may drop files from its cache after some idle seconds, and a job would then time the disk. */
export function warmCache(folder: string): void {
  const buffer = Buffer.alloc(2 ** 22);
  for (const file of existsSync(folder) ? filesIn(folder) : []) {
    const descriptor = openSync(file, "r");
    while (readSync(descriptor, buffer) > 0);
    closeSync(descriptor);
  }
}

export function expectEqual<T>(what: string, actual: T, expected: T): undefined {
  if (actual !== expected) throw new Error(`${what} is wrong.`);
}

/** A job that must make, in an empty `folder`, the install with the fingerprint `expected`. */
export function installJob(name: string, command: string[], folder: string, expected: string): Job {
  const prepare = (): void => rmSync(folder, { recursive: true, force: true });
  return {
    name,
    command,
    prepare,
    check: async () => expectEqual(`The install of ${name}`, await fingerprint(folder), expected),
  };
}

/** Plans a chain, and applies it one by one for the install that every job must match. Both go beside `stem`. */
export async function planChain(folder: string, stem: string): Promise<PlannedChain> {
  const plan = `${stem}.plan`;
  const install = `${stem}.install`;
  const { stdout } = await measure([...ZIPATCH, "plan", folder, "-o", plan, "--json"]);
  await measure([...ZIPATCH, "patch", folder, "--dir", install]);
  const { survivingBytes } = JSON.parse(stdout);
  return {
    folder,
    files: await patchesInFolder(folder),
    plan,
    survivingBytes,
    install,
    expected: await fingerprint(install),
  };
}

/** `{dir}` and `{patches}` stand for the install and the patch files. Without them, both are appended. */
export function peerCommand(peer: string, files: string[], folder: string): { name: string; command: string[] } {
  const text = peer.slice(peer.indexOf("=") + 1);
  const words = Array.from(text.matchAll(/"([^"]*)"|(\S+)/g), ([, quoted, plain]) => quoted ?? plain);
  if (!words.includes("{dir}")) words.push("{dir}");
  if (!words.includes("{patches}")) words.push("{patches}");
  const command = words.flatMap((word) => ({ "{dir}": [folder], "{patches}": files })[word] ?? [word]);
  return { name: peer.slice(0, peer.indexOf("=")), command };
}
