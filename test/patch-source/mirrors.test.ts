import { HttpPatchSource, MemoryPatchSource, MirrorPatchSource } from "@zipatch/patch-source";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { noise } from "../support/chains.ts";
import { closedPort, partial, serve } from "../support/server.ts";
import { applyFrom, chain, chainBytes, garbled, PAGE, plan, QUICK } from "./server-setup.ts";

beforeAll(() => {
  for (const name of ["http_proxy", "HTTP_PROXY"]) vi.stubEnv(name, "");
});

describe("mirrors", () => {
  const bytesOf = chain.patches.map(({ bytes }) => bytes);
  const oneByteOff = bytesOf[0].map((byte, index) => (index === 1_300_000 ? ~byte : byte));

  test.each([
    ["has everything", bytesOf, (log) => expect(log.bytes).toBe(0)],
    [
      "lacks the last patch",
      bytesOf.slice(0, 2),
      (log) => expect([...new Set(log.requests.map(({ name }) => name))]).toEqual([chain.patches[2].name]),
    ],
    [
      "has half a download",
      bytesOf.with(0, bytesOf[0].subarray(0, 1_200_000)),
      (log) => expect(log.bytes).toBeLessThan(900_000),
    ],
    ["has one bad byte", bytesOf.with(0, oneByteOff), (log) => expect(log.bytes).toBeLessThan(300_000)],
    [
      "has other files under the names",
      bytesOf.map((bytes) => noise(bytes.length)),
      (log) => expect(log.bytes).toBeLessThan(chainBytes),
    ],
  ])("a local copy that %s saves what it can", async (_, local, verdict) => {
    const { url, log } = await serve(chain.patches);
    await applyFrom(new MirrorPatchSource([new MemoryPatchSource(local), new HttpPatchSource(url, plan.patches)]));
    verdict(log);
  });

  test("a dead server, a login page and a garbling server are passed over", async () => {
    const behaviours = [
      () => ({ status: 200, headers: { "content-type": "text/html" }, body: PAGE }),
      ({ file, ranges }) => partial(garbled(file), ranges),
      undefined,
    ];
    const urls = [
      await closedPort(),
      ...(await Promise.all(behaviours.map(async (behave) => (await serve(chain.patches, behave)).url))),
    ];
    const { warnings } = await applyFrom(
      new MirrorPatchSource(urls.map((url) => new HttpPatchSource(url, plan.patches, QUICK))),
    );
    expect(warnings).toContainEqual(expect.stringContaining("Trying the next source"));
  });

  test("a damaged copy and a server that is down are a Network error", async () => {
    const sources = [
      new MemoryPatchSource(bytesOf.with(0, oneByteOff)),
      new HttpPatchSource(await closedPort(), plan.patches, QUICK),
    ];
    await expect(applyFrom(new MirrorPatchSource(sources))).rejects.toMatchObject({ code: "Network" });
  });

  test("bad bytes from all of them are an error", async () => {
    const sources = [0, 1, 2].map(() => new MemoryPatchSource(bytesOf.with(1, garbled(bytesOf[1]))));
    await expect(applyFrom(new MirrorPatchSource(sources))).rejects.toMatchObject({ code: "Crc32Mismatch" });
  });
});
