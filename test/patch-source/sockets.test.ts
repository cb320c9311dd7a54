import { buildPlan } from "@zipatch/plan-builder";
import { expect, test, vi } from "vitest";
import { MIB, sampleChain } from "../support/chains.ts";
import { json, ok, until } from "../support/cli.ts";
import { listenRaw, makeCertificate, passOn } from "../support/network.ts";
import { serve } from "../support/server.ts";

test.each([
  ["localhost", "localhost"],
  ["127.0.0.1", false],
])("TLS to %s names the server as %s, since a CDN has many names at one address", async (host, servername) => {
  const chain = sampleChain();
  const { folder, plan, game } = chain.onDisk();
  await ok("plan", folder, "-o", plan);
  const certificate = makeCertificate();
  const http = Number(new URL((await serve(chain.patches)).url).port);
  const names = new Set();
  const port = await listenRaw((socket) => names.add(socket.servername) && passOn(socket, http), certificate);
  const args = ["apply", plan, "--dir", game, "--source", `https://${host}:${port}/`];
  expect(await json(args, { env: { NODE_EXTRA_CA_CERTS: certificate.file } })).toMatchObject({ ok: true });
  expect([...names]).toEqual([servername]);
});

test("a reader that falls behind holds the server back, so the answer does not pile up in memory", async () => {
  const length = 200 * MIB;
  const piece = Buffer.alloc(MIB);
  piece.set([0x91, ...Buffer.from("ZIPATCH\r\n\x1a\n")]);
  let sent = 0;
  const port = await listenRaw((socket) => {
    const sendMore = (error) => !error && sent++ < length / MIB && socket.write(piece, sendMore);
    socket.once("data", () => socket.write(`HTTP/1.1 200 OK\r\nContent-Length: ${length}\r\n\r\n`, sendMore));
  });
  const controller = new AbortController();
  const rateLimit = {
    take: vi.fn(() => new Promise((_, reject) => controller.signal.addEventListener("abort", reject))),
  };
  const building = buildPlan([`http://127.0.0.1:${port}/a.patch`], { http: { rateLimit }, signal: controller.signal });
  await until(() => rateLimit.take.mock.calls.length > 0);
  for (let before = -1; sent > before; await new Promise((resolve) => setTimeout(resolve, 300))) before = sent;
  controller.abort();
  await building.catch(() => {});
  expect(sent).toBeLessThan(100);
});
