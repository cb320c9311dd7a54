import { spawn } from "node:child_process";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** CPU time and memory are missing where they cannot be had. */
export interface Sample {
  seconds: number;
  cpuSeconds?: number;
  peakMib?: number;
  stdout: string;
}

export const ZIPATCH = [process.execPath, fileURLToPath(new URL("../dist/zipatch.js", import.meta.url))];

export const LOOPBACK_ENV = { ...process.env, no_proxy: "127.0.0.1" };

const GNU_TIME = "/usr/bin/time";
const USAGE_FILE = join(tmpdir(), `zipatch-bench-${process.pid}.usage`);
/** Makes a Node process report what GNU time would. */
const NODE_PROBE = `data:text/javascript,${encodeURIComponent(`
  import { writeFileSync } from "node:fs";
  import { isMainThread } from "node:worker_threads";
  if (isMainThread) process.on("exit", () => {
    const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
    writeFileSync(${JSON.stringify(USAGE_FILE)}, [userCPUTime / 1e6, systemCPUTime / 1e6, maxRSS].join(" "));
  });`)}`;

function observed([program, ...args]: string[]): string[] {
  if (process.platform === "linux" && existsSync(GNU_TIME)) {
    return [GNU_TIME, "-f", "%U %S %M", "-o", USAGE_FILE, program, ...args];
  }
  return program === process.execPath ? [program, "--import", NODE_PROBE, ...args] : [program, ...args];
}

/** Times a whole command, from its start to its exit. */
export async function measure(command: string[]): Promise<Sample> {
  const [program, ...args] = observed(command);
  const started = performance.now();
  const child = spawn(program, args, {
    stdio: ["ignore", "pipe", "pipe"],
    env: LOOPBACK_ENV,
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) child[name].on("data", (piece) => (output[name] += piece));
  const status = await new Promise((resolve, reject) => child.on("close", resolve).on("error", reject));
  const seconds = (performance.now() - started) / 1000;
  if (status !== 0) throw new Error(`${command.join(" ")} exited with ${status}:\n${output.stderr}${output.stdout}`);
  if (!existsSync(USAGE_FILE)) return { seconds, stdout: output.stdout };
  const [user, system, kib] = readFileSync(USAGE_FILE, "utf8").split(" ").map(Number);
  rmSync(USAGE_FILE);
  return { seconds, cpuSeconds: user + system, peakMib: kib / 1024, stdout: output.stdout };
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
