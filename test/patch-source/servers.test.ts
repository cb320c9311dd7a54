import { HttpPatchSource } from "@zipatch/patch-source";
import { beforeAll, expect, test, vi } from "vitest";
import { closedPort, serve } from "../support/server.ts";
import { applyFrom, chain, chainBytes, PAGE, plan, QUICK, SCENARIOS } from "./server-setup.ts";

beforeAll(() => {
  for (const name of ["http_proxy", "HTTP_PROXY"]) vi.stubEnv(name, "");
});

test.each(Object.entries(SCENARIOS))("a server that %s", async (_, [behave, verdict, options]) => {
  const { url, log } = await serve(chain.patches, behave);
  const applying = applyFrom(new HttpPatchSource(url, plan.patches, { ...QUICK, ...options }));
  if (typeof verdict === "object") return expect(applying).rejects.toMatchObject(verdict);
  const result = await applying;
  verdict?.({ log, result });
});

test("what one run has learnt of a server does not hinder the next", async () => {
  let isBehindPortal = true;
  const { url } = await serve(chain.patches, () =>
    isBehindPortal ? { status: 200, body: PAGE, chunked: true } : undefined,
  );
  const source = new HttpPatchSource(url, plan.patches, QUICK);
  await expect(applyFrom(source)).rejects.toMatchObject({ code: "Network" });
  isBehindPortal = false;
  const { bytesFetched, warnings } = await applyFrom(source);
  expect([bytesFetched < chainBytes, warnings]).toEqual([true, []]);
});

test("a server that is not there is given up on", async () => {
  const applying = applyFrom(new HttpPatchSource(await closedPort(), plan.patches, QUICK));
  await expect(applying).rejects.toMatchObject({ code: "Network", tries: 8, status: undefined });
});
