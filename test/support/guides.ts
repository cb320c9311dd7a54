import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { CLI, start } from "./cli.ts";
import { ROOT } from "./folders.ts";

export function blocksOf(page, language, heading = undefined) {
  const text = fs.readFileSync(path.join(ROOT, "docs", page), "utf8");
  const part = heading === undefined ? text : text.split(/^## /m).find((section) => section.startsWith(heading));
  return Array.from(part.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs")), ([, code]) => code);
}

export async function expectToRun(commands, cwd, env = {}) {
  const script = `set -e\nzipatch() { "${process.execPath}" "${CLI}" "$@"; }\n${commands}`;
  const { status, stderr } = await start("sh", ["-c", script], { cwd, env }).ended;
  expect([status, /^(warning|error).*/m.exec(stderr)?.[0]], stderr).toEqual([0, undefined]);
}
