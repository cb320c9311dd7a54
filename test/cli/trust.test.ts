import fs from "node:fs";
import { expect, test } from "vitest";
import { fails, ok } from "../support/cli.ts";
import { describeGame, describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { forge, makeKeys } from "../support/keys.ts";
import { chain, planned } from "./setup.ts";

test("--trust lets only the publisher's plan and bytes through", async () => {
  const own = makeKeys();
  const other = makeKeys();
  const keys = writeTree(tempFolder(), { private: own.privateKey, public: own.publicKey, other: other.publicKey });
  const signed = await planned(chain, "--sign", `${keys}/private`);
  const unsigned = await planned();
  await fails(3, "BadSignature", "apply", ...signed.args, "--trust", `${keys}/other`);
  await fails(3, "BadSignature", "apply", ...unsigned.args, "--trust", `${keys}/public`);
  expect([fs.existsSync(signed.game), fs.existsSync(unsigned.game)]).toEqual([false, false]);
  fs.writeFileSync(signed.files[2], forge(chain.patches[2].bytes, 500));
  await fails(3, "Sha256Mismatch", "apply", ...signed.args, "--trust", `${keys}/public`);
  await ok("apply", ...signed.args, "--source", unsigned.folder, "--trust", `${keys}/public`);
  expect(describeGame(signed.game)).toEqual(describeTree(chain.after()));
});
