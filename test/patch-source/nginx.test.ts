import path from "node:path";
import { describe, expect, test } from "vitest";
import { sampleChain } from "../support/chains.ts";
import { json, ok, start } from "../support/cli.ts";
import { describeGame, describeTree, hasShared, SHARED, tempFolder } from "../support/folders.ts";
import { nginx, startNginx } from "../support/nginx.ts";

describe.skipIf(!nginx)("apply from nginx", () => {
  const chain = sampleChain(4);

  test.each([
    ["as it comes", {}, ""],
    ["with max_ranges 1", { settings: "max_ranges 1;" }, ""],
    ["with max_ranges 0", { settings: "max_ranges 0;" }, expect.stringContaining("does not serve ranges")],
    ["over TLS", { tls: true }, ""],
  ])("%s", async (_, options, stderr) => {
    const { folder, plan, game } = chain.onDisk();
    const { url, certificate } = await startNginx(folder, options);
    const { patchBytes } = await ok("plan", folder, "-o", plan);
    const args = ["apply", plan, "--dir", game, "--source", url];
    if (options.tls) expect(await json(args)).toMatchObject({ status: 4, error: { code: "Network", tries: 1 } });
    const result = await json(args, { env: options.tls ? { NODE_EXTRA_CA_CERTS: certificate } : {} });
    expect(result).toMatchObject({ status: 0, retries: 0, stderr });
    expect(result.bytesFetched).toBeLessThan(1.1 * patchBytes);
    expect(describeGame(game)).toEqual(describeTree(chain.after()));
  });

  test.skipIf(!hasShared)("and from a folder, the retail boot chain gives the expected install", async () => {
    const root = tempFolder();
    const [folder, plan, expected] = ["patches", "plan", "expected"].map((name) => path.join(root, name));
    await start(process.execPath, [
      `${SHARED}/tools/retail-replay.mjs`,
      `${SHARED}/retail/tables/boot`,
      folder,
      "--expect",
      expected,
    ]).ended;
    expect(await ok("plan", folder, "-o", plan)).toMatchObject({ versionFile: "ffxivboot.ver", stderr: "" });
    for (const source of [folder, (await startNginx(folder)).url]) {
      const game = tempFolder();
      await ok("apply", plan, "--dir", game, "--source", source);
      expect(describeGame(game)).toEqual(describeGame(expected));
    }
    const { targets } = await ok("inspect", `${SHARED}/retail/index/D2024.08.19.0000.0000.patch.index`);
    expect(targets).toMatchObject([{ size: 387_586_268, regions: 24_225 }, { size: 1120 }]);
  });
});

if (!hasShared) console.warn("No retail data lies beside the checkout, so the tests that need it are skipped.");
