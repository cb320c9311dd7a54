import fs from "node:fs";
import path from "node:path";
import { encodePatch } from "@zipatch/format";
import { Updater } from "@zipatch/updater";
import { describe, expect, test } from "vitest";
import { addFile } from "../support/chains.ts";
import { describeGame, describeTree, fixture, tempFolder } from "../support/folders.ts";
import { keys } from "../support/game.ts";
import { hasHistory, loadReleased } from "../support/released.ts";
import { serve } from "../support/server.ts";
import { buildOf, copyOf, dateOf, delta, folderOf, history, payloadOf, Studio } from "../support/studio.ts";

const [a, b, c, d] = [history(1), delta(10), delta(20), delta(30)];
const released = hasHistory ? await loadReleased() : undefined;
const gameOf = (dir) => describeGame(path.join(dir, "game"));

// The golden site was published as a and c, then b and d, then a patch with a file of its own that was withdrawn.
describe("the golden site", () => {
  const site = fixture("site-v1");
  const trust = fs.readFileSync(path.join(site, "public-key.pem"), "utf8");
  const from = path.join(site, "stable.json");

  async function atChangedVersion() {
    const studio = new Studio();
    await studio.publish([a, c]);
    return studio.install();
  }

  test.each([["this release", Updater], ...(released ? [["release 1.1.0", released.Updater]] : [])])(
    "installs for %s, and heals an install at a changed version",
    async (_, Client) => {
      for (const dir of [tempFolder(), await atChangedVersion()]) {
        await new Client({ from, trust, dir }).update();
        expect(gameOf(dir)).toEqual(describeTree(buildOf(a, b, c, d)));
      }
    },
  );

  test("is built on by its record", async () => {
    const studio = Object.assign(new Studio(), { site: copyOf(site) });
    await studio.refuses([delta(31)], "never changes", { trust });
    await studio.publish([delta(32)], { trust });
    expect(payloadOf(studio.site).repositories[0]).toMatchObject({
      changedVersions: [dateOf(20)],
      withdrawnVersions: [dateOf(31)],
      obsoletePaths: ["crash.dll"],
    });
  });
});

describe.skipIf(!released)("a site of release 1.1.0", () => {
  const publishReleased = (studio, ...patches) =>
    released.publish([folderOf(...patches)], { site: studio.site, sign: keys.privateKey });

  test("is extended without its old patches being fetched", async () => {
    const studio = new Studio();
    await publishReleased(studio, a, b);
    const { url, log } = await serve(studio.site);
    const site = copyOf(studio.site, (file) => !file.endsWith(".patch"));
    const next = { name: c.name, chunks: [addFile("new.txt", "new")] };
    const { upload } = await studio.publish([{ ...next, bytes: encodePatch(next.chunks) }], { site, sources: [url] });
    expect([log.requests.filter(({ name, file }) => file && name.endsWith(".patch")), studio.warnings]).toEqual([
      [],
      [],
    ]);
    for (const file of upload) fs.cpSync(path.join(site, file), path.join(studio.site, file));
    await studio.expectEveryoneGets(buildOf(a, b, next), []);
  });

  test("may have ended at any of its versions, so a patch that is put in heals the players of all", async () => {
    const studio = new Studio();
    await publishReleased(studio, a, c);
    const player = await studio.install();
    await publishReleased(studio, d);
    await studio.refuses([b], "newer patch");
    await studio.publish([b, delta(31)]);
    await studio.expectEveryoneGets(buildOf(a, b, c, d, delta(31)), [player]);
  });

  test("and this release may take turns on a site, without a changed version being forgotten", async () => {
    const studio = new Studio();
    await studio.publish([a, c]);
    const player = await studio.install();
    await studio.publish([b, d]);
    await expect(publishReleased(studio, c)).rejects.toMatchObject({ code: "InvalidField" });
    await publishReleased(studio, delta(31));
    await studio.publish([delta(32)]);
    await studio.expectEveryoneGets(buildOf(a, b, c, d, delta(31), delta(32)), [player]);
  });
});
