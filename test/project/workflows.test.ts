import fs from "node:fs";
import path from "node:path";
import { Updater } from "@zipatch/updater";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { MIB, noise } from "../support/chains.ts";
import { CLI, findProgram, start } from "../support/cli.ts";
import { describeGame, describeTree, ROOT, tempFolder, writeTree } from "../support/folders.ts";
import { keys } from "../support/game.ts";
import { CREDENTIALS, startS3, weed } from "../support/s3.ts";

const WORKFLOW = path.join(ROOT, "examples", "release.yml");
const actionlint = findProgram("actionlint");
const rclone = findProgram("rclone");
const workflow = parse(fs.readFileSync(WORKFLOW, "utf8"));

test.runIf(actionlint)("the workflows pass actionlint", async () => {
  expect(await start(actionlint, [WORKFLOW, path.join(ROOT, ".github", "workflows", "ci.yml")]).ended).toMatchObject({
    status: 0,
    stdout: "",
  });
});

test("the guide uploads as the example workflow does", () => {
  const linesOf = (text) =>
    text
      .replace(/\\\n\s*/g, "")
      .replaceAll('"$1"', "new/")
      .match(/rclone copy .*/g);
  const upload = workflow.jobs.publish.steps.find(({ name }) => name === "Upload");
  expect(linesOf(fs.readFileSync(path.join(ROOT, "docs", "publishing.md"), "utf8"))).toEqual(linesOf(upload.run));
});

/** Runs the shell steps as a runner would, in a folder that has only the checkout. Gives all that they print. */
async function runJob(context, tag, checkout) {
  const cwd = writeTree(tempFolder(), checkout);
  const expanded = (env = {}) =>
    Object.entries(env).map(([name, value]) => [
      name,
      value.replace(/\$\{\{ (\w+)\.(\w+) \}\}/g, (_, scope, key) => context[scope][key]),
    ]);
  const applies = {
    "github.ref_type == 'tag'": tag !== undefined,
    "github.ref_type != 'tag'": tag === undefined,
    undefined: true,
  };
  let output = "";
  for (const { name, run, env, if: condition } of workflow.jobs.publish.steps) {
    if (!run || name === "Install the tools" || !applies[condition]) continue;
    const script = `zipatch() { "${process.execPath}" "${CLI}" "$@"; }\n${run}`;
    const variables = Object.fromEntries([...expanded(workflow.env), ...expanded(env)]);
    const options = { cwd, env: { ...variables, GITHUB_REF_NAME: tag ?? "main" } };
    const { status, stdout, stderr } = await start("bash", ["-e", "-c", script], options).ended;
    expect(status, `${name}: ${stdout}${stderr}`).toBe(0);
    output += stdout + stderr;
  }
  return output;
}

test.runIf(rclone && weed)(
  "the example workflow makes three releases on S3, and players update from each",
  async () => {
    const endpoint = await startS3();
    const { accessKey, secretKey } = CREDENTIALS;
    const bucket = `:s3,provider=Other,endpoint='${endpoint}',access_key_id=${accessKey},secret_access_key=${secretKey}:game`;
    expect(await start(rclone, ["mkdir", bucket]).ended).toMatchObject({ status: 0 });
    const context = {
      secrets: { RELEASE_KEY: keys.privateKey, S3_ACCESS_KEY_ID: accessKey, S3_SECRET_ACCESS_KEY: secretKey },
      vars: {
        RELEASE_PUBLIC_KEY: keys.publicKey,
        S3_ENDPOINT: endpoint,
        S3_BUCKET: "game",
        SITE_URL: `${endpoint}/game/`,
      },
    };
    const archive = Buffer.from(noise(3 * MIB));
    const players = [];
    async function expectPlayersGet(game) {
      players.push(tempFolder());
      for (const dir of players) {
        await new Updater({ from: `${endpoint}/game/stable.json`, trust: keys.publicKey, dir }).update({ sync: false });
        const { "version.txt": _, ...files } = describeGame(dir);
        expect(files).toEqual(describeTree(game));
      }
    }
    let game = new Map();
    for (const number of [0, 1, 2]) {
      archive.fill(number, number * MIB + 500, number * MIB + 1500);
      game = new Map(
        Object.entries({ "data.pak": archive, "game.exe": noise(5000, number), [`notes-${number}.txt`]: noise(9) }),
      );
      const output = await runJob(
        context,
        `v1.${number}.0`,
        new Map([...game].map(([name, bytes]) => [`game/${name}`, bytes])),
      );
      expect(output).toContain("players can update");
      expect(output).not.toMatch(/^warning/m);
      await expectPlayersGet(game);
    }

    // A week has not passed, so the scheduled job is tried once more with no waiting time.
    const countPlans = async () => (await start(rclone, ["lsf", `${bucket}/plans`]).ended).stdout.split("\n").length;
    const before = await countPlans();
    await runJob(context, undefined, {});
    expect(await countPlans()).toBe(before);
    const pruning = workflow.jobs.publish.steps.find(({ run }) => run?.includes("--keep 7d"));
    pruning.run = pruning.run.replace("--keep 7d", "--keep 0");
    await runJob(context, undefined, {});
    expect(await countPlans()).toBeLessThan(before);
    await expectPlayersGet(game);
  },
);
