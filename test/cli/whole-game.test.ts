import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { noise } from "../support/chains.ts";
import { fails, json, ok, startCli, until, zipatch } from "../support/cli.ts";
import { describeTree, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { dataPathOf, makeGame, NAMES, RELEASES } from "../support/game.ts";
import { nginx, startNginx } from "../support/nginx.ts";

async function publisher() {
  const home = tempFolder();
  const { privateKey, publicKey } = await ok("keygen", "-o", path.join(home, "release"));
  const site = writeTree(path.join(home, "site"), {});
  return {
    home,
    site,
    publicKey,
    publish: (...inputs) => ok("publish", ...inputs, "--site", site, "--sign", privateKey),
  };
}

test.skipIf(!nginx)("a game in several releases is updated from each over nginx, though killed at random", async () => {
  const game = makeGame(1_000_000);
  const { site, publicKey, publish } = await publisher();
  for (let count = 1; count <= RELEASES; count++) await publish(game.tree(count, count - 1));
  const { url } = await startNginx(site);
  const dice = [...noise(64, 7)];
  let killed = 0;
  for (let count = 0; count < RELEASES; count++) {
    const root = game.installed(count);
    const args = [`${url}stable.json`, "--dir", root, "--trust", publicKey];
    for (let round = 0; round < 3; round++) {
      const { child, ended } = startCli([
        "update",
        ...args,
        "--limit-rate",
        count === 0 ? "2M" : `${600 >> (2 * count - 2)}K`,
      ]);
      const isAtWork = () => ["boot", "game"].some((folder) => fs.existsSync(path.join(root, folder, ".zipatch")));
      await until(() => isAtWork() || child.exitCode !== null);
      await sleep(4 * dice.pop());
      child.kill("SIGKILL");
      if ((await ended).signal === "SIGKILL") killed++;
    }
    await ok("update", ...args);
    expect(describeTree(root), `from release ${count}`).toEqual(game.described());
  }
  expect(killed).toBeGreaterThan(RELEASES);
});

test("status, verify, repair and inspect take a channel", async () => {
  const game = makeGame();
  const { home, site, publicKey, publish } = await publisher();
  await publish(game.tree());
  const channel = path.join(site, "stable.json");
  const root = game.installed(3);
  const args = [channel, "--dir", root, "--trust", publicKey];
  expect(await zipatch("status", ...args)).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("4 repositories to update"),
  });
  await ok("update", ...args, "--repository", "boot", "--repository", "game", "--repository", "ex1");
  expect(await ok("status", ...args, "--repository", "ex1")).toMatchObject({ isCurrent: true });
  flipByte(path.join(root, dataPathOf("game")), 9);
  expect(await json(["verify", ...args, "--repository", "game"])).toMatchObject({
    status: 1,
    damaged: [{ path: dataPathOf("game") }],
  });
  await ok("repair", ...args);
  expect(describeTree(root)).toEqual(game.described());

  const page = path.join(home, "game.html");
  expect(await ok("inspect", channel, "--html", page)).toMatchObject({
    kind: "channel",
    repositories: NAMES.map((name) => ({ name })),
  });
  for (const name of NAMES) expect(fs.readFileSync(page, "utf8")).toContain(path.basename(dataPathOf(name)));
  await fails(3, "BadSignature", "verify", channel, "--dir", root);
});

test("keygen never overwrites either file", async () => {
  const { home, publicKey } = await publisher();
  fs.rmSync(path.join(home, "release.pem"));
  const before = describeTree(home);
  expect(await fails(4, "Io", "keygen", "-o", path.join(home, "release"))).toMatchObject({ path: publicKey });
  expect(describeTree(home)).toEqual(before);
});
