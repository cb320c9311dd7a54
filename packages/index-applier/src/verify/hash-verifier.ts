import { stat } from "node:fs/promises";
import { resolve } from "node:path";
import {
  checkArguments,
  invalidField,
  ioError,
  type Run,
  type RunOptions,
  requireInteger,
  sumOf,
  systemCode,
  toHex,
  untilCancelled,
  withRun,
} from "@zipatch/common";
import { type ThreadOptions, threadsFor, type WorkerPool } from "@zipatch/workers";

/** 20 bytes, or 40 hexadecimal digits. */
type Sha1 = string | Uint8Array;

export type ExpectedHash = { sha1: Sha1 } | { blockSize: number; digests: readonly Sha1[] };

export type HashOutcome = { path: string } & (
  | { status: "match" | "missing" }
  | { status: "wholeMismatch"; expected: string; actual: string }
  /** `blocks` includes those that the file lacks or has too many. */
  | { status: "blockMismatches"; blocks: number[] }
  | { status: "ioError"; message: string }
);

export interface HashReport {
  isClean: boolean;
  /** In the order in which the files were registered. */
  outcomes: HashOutcome[];
  failures: HashOutcome[];
}

interface Expectation {
  path: string;
  /** A whole file has none. */
  blockSize: number | undefined;
  digests: string[];
}

/** Small blocks are hashed this many bytes to a task. */
const TASK_BYTES = 4 * 2 ** 20;

function toDigest(path: string, sha1: Sha1): string {
  const digest = typeof sha1 === "string" ? sha1.toLowerCase() : sha1 instanceof Uint8Array ? toHex(sha1) : "";
  if (!/^[0-9a-f]{40}$/.test(digest)) throw invalidField(`digest of ${path}`, "a SHA-1 is 20 bytes, or 40 hex digits.");
  return digest;
}

export function expectationOf(path: string, hash: ExpectedHash): Expectation {
  if (!("sha1" in hash)) requireInteger(`block size of ${path}`, hash.blockSize, 1, Number.MAX_SAFE_INTEGER);
  const [blockSize, digests] = "sha1" in hash ? [undefined, [hash.sha1]] : [hash.blockSize, hash.digests];
  return { path, blockSize, digests: digests.map((digest) => toDigest(path, digest)) };
}

/** Checks any files against SHA-1 digests, whole or in blocks. It never writes. */
export class HashVerifier {
  readonly #files = new Map<string, Expectation>();

  /** Registers a file. Doing so twice alike is harmless. */
  expect(path: string, hash: ExpectedHash): this {
    checkArguments({ path });
    const expectation = expectationOf(path, hash);
    const earlier = this.#files.get(resolve(path)) ?? expectation;
    if (earlier.blockSize !== expectation.blockSize || earlier.digests.join() !== expectation.digests.join()) {
      throw invalidField(path, "it is registered twice, with different digests.");
    }
    this.#files.set(resolve(path), earlier);
    return this;
  }

  verify(options: RunOptions & ThreadOptions = {}): Promise<HashReport> {
    return withRun({ options }, async (run) => {
      const outcomes = await checkFiles([...this.#files.values()], run);
      const failures = outcomes.filter(({ status }) => status !== "match");
      return { isClean: failures.length === 0, outcomes, failures };
    });
  }
}

export async function checkFiles(files: readonly Expectation[], run: Run): Promise<HashOutcome[]> {
  run.throwIfStopped();
  const sizes = await Promise.all(files.map(({ path }) => sizeOf(path)));
  const total = sumOf(sizes, (size) => (typeof size === "number" ? size : 0));
  const advance = run.track("verify", total);
  const pool = threadsFor(run, total);
  const checks = sizes.map((size, index) =>
    typeof size === "number" ? checkFile(files[index], size, pool, advance) : size,
  );
  return untilCancelled(Promise.all(checks), run.signal);
}

async function sizeOf(path: string): Promise<number | HashOutcome> {
  try {
    const stats = await stat(path);
    return stats.isFile() ? stats.size : { path, status: "ioError", message: `${path} is not a file.` };
  } catch (error) {
    if (systemCode(error) === "ENOENT") return { path, status: "missing" };
    return { path, status: "ioError", message: ioError("read", path, error).message };
  }
}

async function checkFile(
  { path, blockSize, digests }: Expectation,
  size: number,
  pool: WorkerPool,
  advance: (bytes: number) => void,
): Promise<HashOutcome> {
  const step = blockSize === undefined ? size || 1 : blockSize * Math.ceil(Math.min(4096, TASK_BYTES / blockSize));
  const tasks = Array.from({ length: blockSize === undefined ? 1 : Math.ceil(size / step) }, async (_, index) => {
    const extent = { offset: index * step, length: Math.min(step, size - index * step) };
    const found = await pool.run("hashFile", { algorithm: "sha1", path, extent, blockSize: blockSize ?? step });
    advance(extent.length);
    return found;
  });
  try {
    const actual = (await Promise.all(tasks)).flat();
    const numbers = Array.from({ length: Math.max(actual.length, digests.length) }, (_, block) => block);
    const blocks = numbers.filter((block) => actual[block] !== digests[block]);
    if (blocks.length === 0) return { path, status: "match" };
    if (blockSize !== undefined) return { path, status: "blockMismatches", blocks };
    return { path, status: "wholeMismatch", expected: digests[0], actual: actual[0] };
  } catch (error) {
    if (systemCode(error) !== "Io") throw error;
    return { path, status: "ioError", message: (error as Error).message };
  }
}
