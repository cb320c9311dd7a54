import { execFileSync, spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { onTestFinished } from "vitest";
import { ROOT, tempFolder } from "../support/folders.ts";

export const PREFIX = path.join(ROOT, "node_modules", ".cache", "wine");
export const EXECUTABLE = path.join(ROOT, "release", "zipatch.exe");

const wineEnv = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/_proxy$/i.test(name))),
  WINEPREFIX: PREFIX,
  WINEDEBUG: "-all",
  WINEDLLOVERRIDES: "mscoree=;mshtml=",
  LC_ALL: "C.UTF-8",
};

export const runWineTool = (program, ...args) => execFileSync(program, args, { env: wineEnv, stdio: "ignore" });

/** A path of this machine as Wine's programs know it. Other text stays as it is. */
export const onWindows = (text) => (/^\/.+\//.test(text) ? `Z:${text.replaceAll("/", "\\")}` : text);

/** Starts a Windows program. Its output goes to files, since Wine cannot give it pipes. */
export function startUnderWine(program, args, { env = {}, cwd = undefined } = {}) {
  const folder = tempFolder();
  const logs = ["stdout", "stderr"].map((name) => path.join(folder, name));
  const descriptors = logs.map((log) => fs.openSync(log, "w"));
  const settings = { cwd, env: { ...wineEnv, ...env }, stdio: ["ignore", ...descriptors] };
  const child = spawn("wine", [program, ...args.map(String).map(onWindows)], settings);
  for (const descriptor of descriptors) fs.closeSync(descriptor);
  const output = () => {
    const [stdout, stderr] = logs.map((log) => fs.readFileSync(log, "utf8"));
    return { stdout, stderr };
  };
  const ended = new Promise((resolve) =>
    child.on("exit", (status, signal) => resolve({ status, signal, ...output() })),
  );
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await ended;
  });
  return { child, ended, output };
}
