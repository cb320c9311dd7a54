import path from "node:path";
import { describe, expect, test } from "vitest";
import { programOf } from "../../scripts/runtimes.ts";
import { CLI, start } from "../support/cli.ts";
import { describeTree, ROOT, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { listenRaw, makeCertificate, passOn } from "../support/network.ts";
import { serve } from "../support/server.ts";
import { smokeTest } from "../support/smoke.ts";

const PROGRAMS = {
  "Node 22.13": () => [programOf("Node 22.13"), CLI],
  "Node 24": () => [programOf("Node 24"), CLI],
  Bun: () => [programOf("Bun"), "--no-install", CLI],
  Deno: () => [programOf("Deno"), "run", "--allow-all", "--no-lock", "--node-modules-dir=manual", CLI],
  "the single executable": () => [path.join(ROOT, "release", "zipatch")],
};

/** No Node is to be found, and no runtime looks for its own updates. */
const env = { PATH: "", DENO_NO_UPDATE_CHECK: "1", DO_NOT_TRACK: "1" };

describe.runIf(process.platform === "linux" && process.arch === "x64").each(Object.entries(PROGRAMS))(
  "%s",
  (_, find) => {
    const run = (args, more = {}) => {
      const [program, ...before] = find();
      return start(program, [...before, ...args], { env: { ...env, DENO_DIR: tempFolder(), ...more } }).ended;
    };

    test("plans, applies over HTTP, repairs and patches", () => smokeTest(run));

    test("updates a whole game over HTTPS", async () => {
      const game = makeGame();
      const { port } = new URL((await serve(await game.published())).url);
      const certificate = makeCertificate();
      const from = `https://127.0.0.1:${await listenRaw((socket) => passOn(socket, port), certificate)}/patches/stable.json`;
      const root = game.installed(1);
      const trust = path.join(writeTree(tempFolder(), { "key.pem": keys.publicKey }), "key.pem");
      const result = await run(["update", from, "--dir", root, "--trust", trust], {
        NODE_EXTRA_CA_CERTS: certificate.file,
      });
      expect(result).toMatchObject({ status: 0, stderr: "" });
      expect(describeTree(root)).toEqual(game.described());
    });
  },
);

test.runIf(process.platform === "linux")("the single executable ignores another program's NODE_OPTIONS", async () => {
  const ended = await start(path.join(ROOT, "release", "zipatch"), ["--version"], {
    env: { NODE_OPTIONS: "--require missing" },
  }).ended;
  expect(ended).toMatchObject({ status: 0, stderr: "" });
});
