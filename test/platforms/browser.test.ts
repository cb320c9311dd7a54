import { createHash } from "node:crypto";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { encodePlan, signPlan } from "@zipatch/format";
import { build } from "esbuild";
import { chromium } from "playwright-core";
import { describe, expect, onTestFinished, test } from "vitest";
import { addFile, datPath, makeChain, sampleChain } from "../support/chains.ts";
import { findProgram, ok } from "../support/cli.ts";
import { ROOT } from "../support/folders.ts";
import { makeKeys } from "../support/keys.ts";
import { serve } from "../support/server.ts";

const executablePath = findProgram("chromium");

async function newPage() {
  const browser = await chromium.launch({
    executablePath,
    args: ["--disable-gpu", "--disable-quic", "--no-proxy-server"],
  });
  onTestFinished(() => browser.close());
  return browser.newPage();
}

describe.skipIf(!executablePath)("in Chromium", () => {
  test("the built package loads a signed plan and reads a file through a redirect", async () => {
    const contents = `
      import { decodeTrustedPlan } from "zipatch-toolkit/format";
      import { HttpPatchSource, readPlanFile } from "zipatch-toolkit/patch-source";
      globalThis.read = async ([url, key, name]) => {
        const plan = await decodeTrustedPlan(new Uint8Array(await (await fetch(url + "plan")).arrayBuffer()), key);
        const bytes = await readPlanFile(plan, name, new HttpPatchSource(url + "moved/", plan.patches));
        return [...new Uint8Array(await crypto.subtle.digest("SHA-256", bytes))];
      };`;
    // Bundling for the browser fails if anything of Node's is imported.
    const { outputFiles } = await build({
      stdin: { contents, resolveDir: ROOT },
      tsconfigRaw: {},
      bundle: true,
      platform: "browser",
      write: false,
    });
    const chain = sampleChain();
    const keys = makeKeys();
    const plan = {
      name: "plan",
      bytes: encodePlan(await signPlan(await chain.plan({ sha256: true }), keys.privateKey)),
    };
    const { url, log } = await serve([plan, ...chain.patches], ({ url, name }) => {
      if (name === "") return { status: 200, headers: { "content-type": "text/html" } };
      return url.pathname.includes("moved") ? { status: 302, headers: { location: `../${name}` } } : undefined;
    });
    const page = await newPage();
    await page.goto(url);
    await page.addScriptTag({ content: outputFiles[0].text });
    const digest = await page.evaluate((args) => globalThis.read(args), [url, keys.publicKey, datPath()]);
    expect(digest).toEqual([...createHash("sha256").update(chain.after().get(datPath())).digest()]);
    expect(log.requests.some(({ ranges }) => ranges.length > 1)).toBe(true);
  });

  test("a plan's page needs no network, and markup in a path stays text", async () => {
    const name = `<img src=x onerror="document.title='run'">&amp;`;
    const { root, folder, plan } = makeChain([[addFile(name, "first")], [addFile(name, "2nd", 2)]]).onDisk();
    await ok("plan", folder, "-o", plan);
    await ok("inspect", plan, "--html", path.join(root, "plan.html"));
    const page = await newPage();
    const requests = [];
    page.on("request", (request) => requests.push(request.url()));
    await page.goto(pathToFileURL(path.join(root, "plan.html")).href);
    const row = page.locator("table:last-of-type tr:last-child");
    expect([await row.locator("td").first().textContent(), await page.title(), requests.length]).toEqual([
      name,
      "chain.plan",
      1,
    ]);
    const colours = await row
      .locator("i")
      .evaluateAll((stripes) => stripes.map((stripe) => getComputedStyle(stripe).backgroundColor));
    expect(new Set(colours).size).toBe(2);
  });
});
