import fs from "node:fs";
import path from "node:path";
import { publish } from "@zipatch/plan-builder";
import { describe, expect, test } from "vitest";
import { CLI, start, until } from "../support/cli.ts";
import { describeTree, flipByte, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { makeKeys } from "../support/keys.ts";
import { serve, usual } from "../support/server.ts";
import { buildOf, copyOf, delta, folderOf, history, payloadOf, Studio } from "../support/studio.ts";

const [a, b, c] = [history(1), delta(10), delta(20)];
const remade = delta(10, { take: 1 });
const addressOf = ({ name }) => `game/ex1/6b936f08/${name}`;
const withoutPatches = (file) => !file.endsWith(".patch");
const asReleasedJobCopies = (file) => !/\.(patch|record)$/.test(file);

async function published(...patches) {
  const studio = new Studio();
  await studio.publish(patches);
  return studio;
}

describe("a published name gets no other bytes", () => {
  test("of the same length, even with --replace or in another letter case", async () => {
    const studio = await published(a, b);
    await studio.refuses([remade], [b.name, "never changes"]);
    await studio.refuses([a, remade, c], "never changes", { replace: true });
    await studio.refuses([{ ...remade, name: b.name.replace("patch", "PATCH") }], "never changes");
  });

  test.each([
    ["that has the record", withoutPatches],
    ["whose source has the record", asReleasedJobCopies],
    ["that has nothing", (file) => fs.statSync(file).isDirectory()],
  ])("from a checkout %s, after the patch was withdrawn", async (_, filter) => {
    const studio = await published(a, b);
    await studio.publish([a], { replace: true });
    const sources = [(await serve(studio.site)).url];
    await studio.refuses([a, remade], "never changes", { site: copyOf(studio.site, filter), sources });
  });

  test("where only the deployed site has a file of that name", async () => {
    const studio = await published(a);
    const site = copyOf(studio.site, withoutPatches);
    writeTree(studio.site, { [addressOf(b)]: b.bytes });
    await studio.refuses([remade], "never changes", { site, sources: [(await serve(studio.site)).url] });
  });

  test("where a list gives other SHA-1s for it", async () => {
    const game = makeGame(1000);
    const { url } = await serve(game.tree(1));
    const list = game.list(url, { count: 1, names: ["ex1"] });
    const saved = (text) => path.join(writeTree(tempFolder(), { "list.txt": text }), "list.txt");
    const studio = new Studio();
    await studio.publish([saved(list)]);
    await studio.refuses([saved(list.replace(/\t[0-9a-f]{40}/, `\t${"0".repeat(40)}`))], "never changes");
  });

  test("where it has no digest and is missing, since the plan shows what it held", async () => {
    const studio = await published(a, b);
    for (const file of ["site.record", addressOf(b)]) fs.rmSync(path.join(studio.site, file));
    await studio.refuses([remade], "never changes");
    expect((await studio.publish([b])).upload).toContain(addressOf(b));
  });
});

describe("a file that the site has lost", () => {
  test("is put back from the inputs, and otherwise named", async () => {
    const studio = await published(a, b);
    fs.rmSync(path.join(studio.site, addressOf(b)));
    expect((await studio.publish([])).upload).toEqual(["stable.json"]);
    expect(studio.warnings).toEqual([expect.stringContaining(addressOf(b))]);
    expect((await studio.publish([a, b])).upload).toEqual([addressOf(b), "stable.json"]);
    await studio.expectEveryoneGets(buildOf(a, b), []);
  });

  test("is made again if it is a plan", async () => {
    const studio = await published(a, b);
    fs.rmSync(path.join(studio.site, "plans"), { recursive: true });
    await studio.publish([]);
    expect(studio.warnings).toEqual([expect.stringContaining(".plan")]);
    await studio.publish([b]);
    await studio.expectEveryoneGets(buildOf(a, b), []);
  });

  test("is not one that a checkout has left on the server", async () => {
    const studio = await published(a, b);
    const { url, log } = await serve(studio.site);
    const { upload } = await studio.publish([a, b, c], { site: copyOf(studio.site, withoutPatches), sources: [url] });
    expect([upload.filter((file) => file.endsWith(".patch")), studio.warnings]).toEqual([[addressOf(c)], []]);
    expect(
      log.requests.filter(({ file, name, ranges }) => file && name.endsWith(".patch") && ranges.length === 0),
    ).toEqual([]);
  });
});

describe("the record", () => {
  test("is believed only under a trusted key", async () => {
    const studio = await published(a);
    flipByte(path.join(studio.site, "site.record"), 40);
    await expect(studio.publish([b])).rejects.toMatchObject({
      code: "BadSignature",
      message: expect.stringContaining("site.record"),
    });
  });

  test("is not begun anew while the server that may have it is failing", async () => {
    const studio = await published(a);
    const { url } = await serve(studio.site, () => ({ status: 500 }));
    const settings = { site: copyOf(studio.site, asReleasedJobCopies), sources: [url], http: { tries: 1 } };
    await expect(studio.publish([], settings)).rejects.toMatchObject({ code: "Network" });
  });

  test("once lost, is begun from what the channels say", async () => {
    const studio = await published(a, c);
    await studio.publish([b, delta(30)]);
    await studio.publish([delta(31)]);
    await studio.publish([a, b, c, delta(30)], { replace: true });
    const { repositories } = payloadOf(studio.site);
    fs.rmSync(path.join(studio.site, "site.record"));
    await studio.publish([]);
    expect(payloadOf(studio.site).repositories).toEqual(repositories);
  });

  test("follows a change of keys", async () => {
    const studio = await published(a);
    const next = makeKeys();
    expect((await studio.publish([], { sign: [keys.privateKey, next.privateKey] })).upload).toEqual([
      "site.record",
      "stable.json",
    ]);
    await studio.publish([b], { sign: next.privateKey });
  });
});

test("a channel is written only once all that it names is there", async () => {
  const studio = await published(a);
  const before = fs.readFileSync(path.join(studio.site, "stable.json"));
  const [folder] = Object.keys(describeTree(studio.site)).filter((name) => name.endsWith(a.name));
  fs.mkdirSync(path.join(studio.site, path.dirname(folder), b.name, "in the way"), { recursive: true });
  await expect(studio.publish([b])).rejects.toMatchObject({ code: "Io" });
  expect(fs.readFileSync(path.join(studio.site, "stable.json"))).toEqual(before);
});

describe("two runs", () => {
  test("at once cannot lose a release, as the second is refused", async () => {
    const studio = await published(a);
    const { url, log } = await serve([b], (asked) => ({ ...usual(asked), delay: 300 }));
    const slow = publish([url + b.name], { site: studio.site, sign: keys.privateKey });
    await until(() => log.requests.length > 0);
    await expect(studio.publish([c])).rejects.toMatchObject({ code: "InstallLocked" });
    await slow;
    await studio.publish([c]);
    await studio.expectEveryoneGets(buildOf(a, b, c), []);
  });

  test.each([".patch", ".plan", "site.record", "beta.json"])(
    "after a kill once %s is in place, the next lists all to upload",
    async (last) => {
      const studio = await published(a);
      const local = copyOf(studio.site);
      const home = writeTree(tempFolder(), {
        "key.pem": keys.privateKey,
        "kill.cjs": `const { promises } = require("fs"), { rename } = promises;
        promises.rename = (from, to) => rename(from, to).then(() => to.endsWith("${last}") && process.kill(process.pid, "SIGKILL"));
        require("module").syncBuiltinESMExports();`,
      });
      const args = ["publish", folderOf(b), "--site", local, "--sign", "key.pem", "--channel", "beta"];
      expect((await start(process.execPath, ["-r", "./kill.cjs", CLI, ...args], { cwd: home }).ended).stdout).toBe("");
      const { upload } = await studio.publish([b], { site: local });
      for (const file of upload) fs.cpSync(path.join(local, file), path.join(studio.site, file));
      expect([upload.at(-1), describeTree(studio.site)]).toEqual(["stable.json", describeTree(local)]);
    },
  );
});

test.skipIf(process.platform === "win32")(
  "what is written is as readable as the site, whatever the umask",
  async () => {
    const home = writeTree(tempFolder(), { "key.pem": keys.privateKey, [a.name]: a.bytes });
    fs.chmodSync(path.join(home, a.name), 0o400);
    const args = [process.execPath, CLI, "publish", a.name, "--site", "site", "--sign", "key.pem"];
    expect(await start("sh", ["-c", 'umask 077; exec "$@"', "sh", ...args], { cwd: home }).ended).toMatchObject({
      status: 0,
    });
    const site = path.join(home, "site");
    const modes = ["", ...Object.keys(describeTree(site))].map(
      (name) => fs.statSync(path.join(site, name)).mode & 0o777,
    );
    expect(new Set(modes)).toEqual(new Set([0o755, 0o644]));
  },
);
