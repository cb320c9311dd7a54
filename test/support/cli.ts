import { spawn, spawnSync } from "node:child_process";
import path from "node:path";
import { expect, onTestFinished } from "vitest";
import { EXECUTABLE, startUnderWine } from "../windows/wine.ts";
import { ROOT } from "./folders.ts";

export const CLI = path.join(ROOT, "dist", "zipatch.js");

/** The machine's own proxies must not see the tests' requests. */
const cleanEnv = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/_proxy$/i.test(name)));

export function start(command, args, { env = {}, cwd = undefined } = {}) {
  const child = spawn(command, args.map(String), { cwd, env: { ...cleanEnv, ...env } });
  onTestFinished(() => void child.kill("SIGKILL"));
  const out = [];
  const err = [];
  child.stdout.on("data", (piece) => out.push(piece));
  child.stderr.on("data", (piece) => err.push(piece));
  const ended = new Promise((resolve) => {
    child.on("close", (status, signal) => {
      const bytes = Buffer.concat(out);
      resolve({ status, signal, bytes, stdout: String(bytes), stderr: String(Buffer.concat(err)) });
    });
  });
  return { child, ended };
}

export function startCli(args, options = {}) {
  if (process.env.UNDER_WINE) return startUnderWine(EXECUTABLE, args, options);
  return start(process.execPath, [CLI, ...args], options);
}

export const zipatch = (...args) => startCli(args).ended;

export async function json(args, options = {}) {
  const { status, stdout, stderr } = await startCli([...args, "--json"], options).ended;
  return { status, stderr, ...JSON.parse(stdout) };
}

/** Runs a command that must succeed, and gives its JSON. */
export async function ok(...args) {
  const result = await json(args);
  expect(result.error).toBeUndefined();
  expect(result).toMatchObject({ status: 0, ok: true });
  return result;
}

export async function fails(status, code, ...args) {
  const result = await json(args);
  expect(result).toMatchObject({ status, ok: false, error: { code } });
  return result.error;
}

export async function until(condition, milliseconds = 30_000) {
  for (let waited = 0; !condition(); waited += 10) {
    if (waited > milliseconds) throw new Error(`Gave up waiting for ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** The path of a program that some tests need. Without it they are skipped, except in CI. */
export function findProgram(name) {
  const folders = [...(process.env.PATH ?? "").split(path.delimiter), "/usr/sbin"];
  const found = folders.map((folder) => path.join(folder, name)).find((file) => !spawnSync(file, ["--version"]).error);
  if (!found && process.env.CI) throw new Error(`${name} is not installed, and CI must run the tests that need it.`);
  if (!found) console.warn(`${name} is not installed, so the tests that need it are skipped.`);
  return found;
}
