// Makes a small game, publishes it, serves the site on loopback, installs it from there and checks the result.
// `npm run demo -- page.html` also keeps the game's page.
import { spawn } from "node:child_process";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { MadeUpGame } from "./made-up-game.ts";
import { serveFolder } from "./range-server.ts";

const PROGRAM = fileURLToPath(new URL("../dist/zipatch.js", import.meta.url));
const ROOT = "FINAL FANTASY XIV";

const home = await mkdtemp(join(tmpdir(), "zipatch-demo-"));
const server = await serveFolder(join(home, "site"));

async function zipatch(...args: string[]): Promise<void> {
  console.log(`\n$ zipatch ${args.map((arg) => (arg.includes(" ") ? `"${arg}"` : arg)).join(" ")}`);
  const env = { ...process.env, no_proxy: "127.0.0.1" };
  const child = spawn(process.execPath, [PROGRAM, ...args], { cwd: home, env, stdio: "inherit" });
  const status = await new Promise((done, fail) => child.on("close", done).on("error", fail));
  if (status !== 0) throw new Error(`zipatch ${args[0]} ended with ${status}.`);
}

try {
  const game = new MadeUpGame();
  await game.writePatches(join(home, "patches"));
  await zipatch("keygen", "-o", "release");
  await zipatch("publish", "patches/", "--site", "site/", "--sign", "release.pem");
  await zipatch("update", `${server.url}stable.json`, "--dir", ROOT, "--trust", "release.pub.pem");
  if (process.argv[2]) await zipatch("inspect", "site/stable.json", "--html", resolve(process.argv[2]));

  for (const [path, content] of game.expected) {
    if (!content.equals(await readFile(join(home, ROOT, path)))) throw new Error(`${path} is wrong.`);
  }
  const saved = (game.patchBytes - server.sent.bytes) / 1e6;
  console.log(`\nEvery byte is right. Against downloading the patches, that saved ${saved.toFixed(1)} MB.`);
} finally {
  server.close();
  await rm(home, { recursive: true, force: true });
}
