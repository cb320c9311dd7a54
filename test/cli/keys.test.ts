// Keys as CI systems hand them over.
import path from "node:path";
import { expect, test } from "vitest";
import { json, startCli } from "../support/cli.ts";
import { tempFolder, writeTree } from "../support/folders.ts";
import { keys } from "../support/game.ts";

const body = keys.privateKey.split("\n")[1];

function publishing(sign, site = tempFolder()) {
  const build = writeTree(tempFolder(), { "game.exe": "one" });
  return ["publish", "--build", build, "--as", "1.0", "--version-file", "version.txt", "--site", site, "--sign", sign];
}

test.each([
  ["as it is", (key) => key],
  ["indented", (key) => key.replace(/^/gm, "    ")],
  ["with spaces for its line ends", (key) => key.replaceAll("\n", " ")],
  ["with no line ends", (key) => key.replaceAll("\n", "")],
  ["with escaped line ends", (key) => key.replaceAll("\n", "\\n")],
  ["with Windows' line ends", (key) => key.replaceAll("\n", "\r\n")],
])("a key in the environment is read %s", async (_, mangle) => {
  const site = tempFolder();
  const env = { SECRET: mangle(keys.privateKey), PUBLIC: mangle(keys.publicKey) };
  expect(await json(publishing("env:SECRET", site), { env })).toMatchObject({ status: 0 });
  const update = ["update", path.join(site, "stable.json"), "--dir", tempFolder(), "--trust", "env:PUBLIC"];
  expect(await json(update, { env })).toMatchObject({ status: 0 });
});

test("a secret that is not set is named", async () => {
  const result = await json(publishing("env:SECRET"), { env: { SECRET: "" } });
  expect(result).toMatchObject({ status: 2, error: { message: expect.stringContaining("SECRET") } });
});

test("a private key is never printed, wherever it is given", async () => {
  const env = { SECRET: keys.privateKey, CUT: keys.privateKey.replace(body, body.slice(0, -4)) };
  for (const args of [
    publishing(keys.privateKey),
    publishing(body),
    publishing(Buffer.from(keys.privateKey).toString("base64")),
    publishing("env:CUT"),
    [...publishing("env:SECRET"), "--trust", "env:SECRET"],
    [...publishing("env:SECRET"), keys.privateKey],
  ]) {
    const { status, stdout, stderr } = await startCli(args, { env }).ended;
    expect(status).not.toBe(0);
    expect(stdout + stderr).not.toMatch(new RegExp(`${body.slice(24, 40).replaceAll("+", "\\+")}|LS0tLS1`));
  }
});
