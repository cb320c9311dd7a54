import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { noise, sampleChain, versionOf } from "../support/chains.ts";
import { fails, json, ok } from "../support/cli.ts";
import { describeGame, describeTree, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { serve, usual } from "../support/server.ts";
import { savedForms } from "../support/text-forms.ts";

const BLOCK = 100_000;
const chain = sampleChain();
const chainBytes = chain.patches.reduce((sum, { bytes }) => sum + bytes.length, 0);

function listOf(url, change = (row) => row) {
  const rows = chain.patches.map(({ name, bytes }, index) => {
    const blocks = Array.from({ length: Math.ceil(bytes.length / BLOCK) }, (_, block) =>
      bytes.subarray(block * BLOCK, (block + 1) * BLOCK),
    );
    const digests = blocks.map((block) => createHash("sha1").update(block).digest("hex"));
    return change([
      bytes.length,
      0,
      0,
      0,
      versionOf(index),
      "sha1",
      BLOCK,
      digests.join(),
      `${url}ex1/6b936f08/${name}`,
    ]).join("\t");
  });
  return ["--B", "Content-Type: application/octet-stream", "", ...rows, "--B--"].join("\r\n");
}

const saved = (text) => path.join(writeTree(tempFolder(), { "list.txt": text }), "list.txt");

async function planBytes(...args) {
  const output = path.join(tempFolder(), "plan");
  await ok("plan", ...args, "-o", output);
  return fs.readFileSync(output).toString("hex");
}

test("extending in place, from files or with the whole folder, gives the full plan", async () => {
  const { folder, files, plan } = chain.onDisk();
  await ok("plan", files[0], "-o", plan);
  const { url, log } = await serve(chain.patches.slice(0, 1));
  await ok("plan", files[1], "--extend", plan, "--source", url, "-o", plan);
  expect(log.bytes).toBeLessThan(0.7 * chain.patches[0].bytes.length);
  expect(await planBytes(folder, "--extend", plan, "--source", folder)).toBe(await planBytes(folder));
  await fails(3, "DuplicatePatch", "plan", files[1], "--extend", plan, "-o", plan);
});

test("URLs and lists, however saved, give the plan that files give, and only cut runs are fetched again", async () => {
  const { url, log } = await serve(chain.patches);
  const expected = await planBytes(chain.onDisk().folder);
  expect(await planBytes(...chain.patches.map(({ name }) => url + name).reverse())).toBe(expected);
  expect(log.requests.filter(({ ranges }) => ranges.length === 0)).toHaveLength(3);
  expect(log.bytes).toBeLessThan(chainBytes + 700_000);
  for (const form of savedForms(listOf(url)).slice(1, 4)) expect(await planBytes(saved(form))).toBe(expected);
});

test("a list from a server is read as it is sent, and gets no credentials for another origin", async () => {
  const cdn = await serve(chain.patches, (asked) =>
    asked.number === 0 ? { status: 200, body: asked.file.with(999, ~asked.file[999]) } : undefined,
  );
  const headers = { "content-type": "multipart/mixed; boundary=B" };
  const home = await serve([{ name: "list", bytes: Buffer.from(listOf(cdn.url)) }], (asked) => ({
    ...usual(asked),
    headers,
  }));
  expect(await planBytes(`${home.url}list`, "--header", "Authorization: SECRET")).toBe(
    await planBytes(chain.onDisk().folder),
  );
  expect([home, cdn].map(({ log }) => log.requests.some((asked) => asked.headers.authorization))).toEqual([
    true,
    false,
  ]);
});

test("a list's lengths, digests and repositories are checked", async () => {
  const { url } = await serve(chain.patches);
  const output = path.join(tempFolder(), "plan");
  await fails(4, "Network", "plan", saved(listOf(url, (row) => row.with(0, row[0] + 1))), "-o", output);
  expect(
    await fails(
      3,
      "ChecksumMismatch",
      "plan",
      saved(listOf(url, (row) => row.with(7, row[7].replace(/.{4}$/, "0000")))),
      "-o",
      output,
    ),
  ).toMatchObject({ tag: "SHA-1" });
  const mixed = saved(`${listOf(url)}\r\n1\t0\t0\t0\t1\t${url}boot/2b5cbc63/D2025.01.01.0000.0000.patch`);
  expect((await fails(3, "InvalidField", "plan", mixed, "-o", output)).message).toMatch(/ex1, boot.*--repository/);
  expect(fs.existsSync(output)).toBe(false);
  expect(await ok("plan", mixed, "--repository", "ex1", "-o", output)).toMatchObject({ patches: 3, repository: "ex1" });
});

test("good downloads stand in for a list's URLs, and check names the bad blocks of others", async () => {
  const { url, log } = await serve(chain.patches);
  const { folder, files } = chain.onDisk();
  const list = saved(listOf(url));
  const expected = await planBytes(folder);
  await ok("check", list, "--source", folder);
  flipByte(files[0], 3 * BLOCK + 1);
  fs.rmSync(files[2]);
  expect(await json(["check", list, "--source", folder])).toMatchObject({
    status: 1,
    damaged: [{ path: chain.patches[0].name, blocks: [3] }, { reason: "missing" }],
  });
  expect(await planBytes(list, "--source", folder)).toBe(expected);
  expect(log.requests.map(({ name }) => name)).not.toContain(chain.patches[1].name);
});

test("--repository and --version-file name the version file, for plan and for patch", async () => {
  const { folder, plan, game } = chain.onDisk();
  expect(await ok("plan", folder, "-o", plan, "--repository", "game")).toMatchObject({ versionFile: "ffxivgame.ver" });
  await ok("patch", folder, "--dir", game, "--version-file", "my.ver");
  expect(["my.ver", "my.bck"].map((name) => fs.readFileSync(path.join(game, name), "utf8"))).toEqual([
    versionOf(2),
    versionOf(2),
  ]);
});

test("create writes a patch that turns one folder into the other", async () => {
  const old = writeTree(tempFolder(), {
    same: "1",
    changed: noise(99_999),
    shrunk: "long",
    gone: "x",
    "gone too/deep": null,
  });
  const next = writeTree(tempFolder(), {
    same: "1",
    changed: noise(99_999).fill(0, 5000, 5100),
    shrunk: "lo",
    empty: "",
    "new/folder": null,
  });
  const patch = path.join(tempFolder(), "1.patch");
  expect(await ok("create", old, next, "-o", patch, "--repository", "game")).toMatchObject({
    filesAdded: 1,
    filesChanged: 2,
    filesDeleted: 1,
  });
  expect(fs.statSync(patch).size).toBeLessThan(3000);
  await ok("patch", patch, "--dir", old, "--strict");
  expect([describeGame(old), fs.existsSync(path.join(old, "ffxivgame.ver"))]).toEqual([describeTree(next), true]);
});
