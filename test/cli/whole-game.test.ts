import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { noise, sampleChain, versionOf } from "../support/chains.ts";
import { fails, json, ok, startCli, until, zipatch } from "../support/cli.ts";
import { describeGame, describeTree, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { dataPathOf, makeGame, NAMES, RELEASES } from "../support/game.ts";
import { nginx, startNginx } from "../support/nginx.ts";
import { partial, serve, usual } from "../support/server.ts";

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

test("an empty root becomes a whole game from a list on a misbehaving server, though killed, and no patch is stored", async () => {
  const game = makeGame(3_000_000);
  const faults = [
    (asked) => ({ ...usual(asked), reset: 70_000 }),
    () => ({ status: 503 }),
    (asked) =>
      partial(
        asked.file.map((byte, index) => (index === asked.ranges[0][0] + 99 ? ~byte : byte)),
        asked.ranges,
      ),
    (asked) => ({ ...usual(asked), stall: 10 }),
  ];
  const { url } = await serve(game.tree(), (asked) =>
    asked.number % 3 === 1 ? faults[(asked.number >> 1) % 4](asked) : undefined,
  );
  const list = path.join(writeTree(tempFolder(), { "list.txt": game.list(url, { blockSize: 500_000 }) }), "list.txt");
  const root = tempFolder();
  const args = ["update", list, "--dir", root, "--timeout", 0.3];
  for (const name of NAMES) {
    const { child, ended } = startCli([...args, "--limit-rate", "6M"]);
    await until(() => fs.existsSync(path.join(root, dataPathOf(name))) || child.exitCode !== null);
    child.kill("SIGKILL");
    await ended;
    expect(Object.keys(describeTree(root)).filter((file) => file.endsWith(".patch"))).toEqual([]);
  }
  await ok(...args);
  expect(describeTree(root)).toEqual(game.described());
  await ok("status", list, "--dir", root);
});

test("patch takes URLs, and squash does not write over a patch of its plan", async () => {
  const chain = sampleChain();
  const { folder, files, plan, game, root } = chain.onDisk();
  await ok("plan", folder, "-o", plan);
  await fails(2, "Usage", "squash", plan, "--source", folder, "-o", files[2]);
  const rollup = path.join(root, chain.patches[2].name);
  await ok("squash", plan, "--source", folder, "--from", versionOf(0), "-o", rollup);
  const { url } = await serve(root);
  expect(
    await ok("patch", `${url}patches/${chain.patches[0].name}`, url + chain.patches[2].name, "--dir", game),
  ).toMatchObject({ version: versionOf(2) });
  expect(describeGame(game)).toEqual(describeTree(chain.after()));
});
