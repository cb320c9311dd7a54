import { spawn } from "node:child_process";
import dns from "node:dns";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import zlib from "node:zlib";
import { loadPatchList, loadPlan } from "@zipatch/patch-source";
import { publish } from "@zipatch/plan-builder";
import { Updater } from "@zipatch/updater";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { findProgram, json, ok } from "../support/cli.ts";
import { describeTree, tempFolder, writeTree } from "../support/folders.ts";
import { keys, makeGame } from "../support/game.ts";
import { closedPort, partial, serve, usual } from "../support/server.ts";

const game = makeGame(1_500_000);
const PAGE = { status: 200, headers: { "content-type": "text/html" }, body: Buffer.from("<!DOCTYPE html>Your room?") };
const isPatch = ({ name }) => name.endsWith(".patch");
const isPlan = ({ name }) => name.endsWith(".plan");
const movedTo = (location) => ({ status: 302, headers: { location } });
const below = (url, asked) => url + asked.url.pathname.replace("/patches/", "");
const keyFile = () => path.join(writeTree(tempFolder(), { "key.pem": keys.publicKey }), "key.pem");

const updaterAt = (url, dir, { http = {}, ...settings } = {}) =>
  new Updater({ from: `${url}stable.json`, trust: keys.publicKey, dir, http: { retryDelay: 2, ...http }, ...settings });

/** Installs the game, at no more than 1.5 times the bytes that it needs. */
async function install(url, settings = {}) {
  const [dir, warnings] = [tempFolder(), []];
  const result = await updaterAt(url, dir, settings).update({ sync: false, onWarning: (text) => warnings.push(text) });
  expect(describeTree(dir)).toEqual(game.described());
  expect(result.bytesDownloaded).toBeLessThan(1.5 * result.bytesWritten);
  return { ...result, warnings };
}

describe("caches", () => {
  test("all that can change is asked for past them, and patches are not", async () => {
    const site = await game.published();
    const { url, log } = await serve(site);
    const plan = Object.keys(describeTree(site)).find((name) => name.endsWith(".plan"));
    fs.writeFileSync(path.join(site, "list.txt"), game.list(url));
    await Promise.all([loadPlan(url + plan), loadPatchList(`${url}list.txt`)]);
    await json(["verify", `${url}stable.json`, "--dir", tempFolder(), "--trust", keyFile()]);
    await new Updater({ from: `${url}list.txt`, dir: game.installed(3) }).update();
    const pastCaches = log.requests.filter(({ headers }) => headers["cache-control"] === "no-cache");
    expect(pastCaches.map(({ name }) => name).sort()).toEqual(
      [path.basename(plan), "list.txt", "list.txt", "stable.json"].sort(),
    );
  });

  test.each([isPatch, isPlan])("a damaged copy in one is passed by (%#)", async (isDamaged) => {
    const behave = (asked) =>
      isDamaged(asked) && asked.file.length < 50_000 && !asked.headers["cache-control"]
        ? usual({ ...asked, file: asked.file.map((byte, at) => (at % 500 === 499 ? ~byte : byte)) })
        : undefined;
    const { url, log } = await serve(await game.published(), behave);
    await install(url);
    expect(log.requests.some((asked) => isDamaged(asked) && asked.headers["cache-control"])).toBe(true);
  });

  test("a cold one that starts over at each try is waited for", async () => {
    const isCold = (asked) => isPatch(asked) && asked.url.pathname.includes("boot") && asked.name.includes("01.01");
    const behave = (asked) => (isCold(asked) ? { ...usual(asked), delay: 1200 } : undefined);

    const { url } = await serve(await game.published(), behave);
    expect((await install(url, { http: { timeout: 0.5 } })).retries).toBeGreaterThan(0);
  });

  const squid = findProgram("squid");
  test.skipIf(!squid)(
    "through a real Squid, a new release is seen at once, and patches come from its cache",
    async () => {
      const site = await game.published(3);
      const headers = { "cache-control": "public, max-age=3600" };
      // Squid keeps only whole files, so this server ignores ranges.
      const { url, log } = await serve(site, ({ file }) => file && { status: 200, headers, body: file });
      const [home, { port }] = [tempFolder(), new URL(await closedPort())];
      const settings = [
        `http_port 127.0.0.1:${port}`,
        "http_access allow all",
        "maximum_object_size_in_memory 8 MB",
        "pid_filename none",
        "access_log none",
        "cache_log /dev/null",
        "pinger_enable off",
        "netdb_filename none",
        "dns_nameservers 127.0.0.1",
        "visible_hostname squid.test",
        "shutdown_lifetime 0 seconds",
      ];
      fs.chmodSync(writeTree(home, { "squid.conf": settings.join("\n") }), 0o755);
      const child = spawn(squid, ["-N", "-n", `zipatch${port}`, "-f", path.join(home, "squid.conf")], {
        stdio: "ignore",
      });
      onTestFinished(() => void child.kill("SIGTERM"));
      const [dir, env] = [tempFolder(), { http_proxy: `http://127.0.0.1:${port}` }];
      const update = (folder) => json(["update", `${url}stable.json`, "--dir", folder, "--trust", keyFile()], { env });
      expect(await update(dir)).toMatchObject({ ok: true });
      expect(log.requests[0].headers.via).toContain("squid.test");

      await publish([game.tree()], { site, sign: keys.privateKey });
      expect(await update(dir)).toMatchObject({ ok: true });
      expect(describeTree(dir)).toEqual(game.described());
      log.requests.length = 0;
      expect(await update(game.installed(3))).toMatchObject({ ok: true });
      expect(log.requests.map(({ name }) => name)).toEqual(["stable.json"]);
    },
  );
});

describe("small files", () => {
  const cut = ({ file }) => ({ status: 200, chunked: true, body: file.subarray(0, file.length >> 1) });

  test.each([
    ["a plan", isPlan],
    ["a channel", ({ name }) => name === "stable.json"],
  ])("%s that is cut short twice is fetched again", async (_, isCut) => {
    let cuts = 0;
    await install(
      (await serve(await game.published(), (asked) => (isCut(asked) && cuts++ < 2 ? cut(asked) : undefined))).url,
    );
  });

  test("a plan that the site always has wrong comes from a mirror that failed at first", async () => {
    const site = await game.published();
    const { url } = await serve(site, (asked) => (isPlan(asked) ? cut(asked) : undefined));
    await expect(install(url)).rejects.toMatchObject({ code: "BadSignature" });
    const mirror = await serve(site, ({ number }) => (number === 0 ? { status: 503 } : undefined));
    await install(url, { sources: [mirror.url] });
  });

  test.each([() => true, isPlan])("a login page is called that (%#)", async (isReplaced) => {
    const { url } = await serve(await game.published(), (asked) => (isReplaced(asked) ? PAGE : undefined));
    await expect(install(url)).rejects.toMatchObject({
      code: "BadSignature",
      message: expect.stringContaining("login page"),
    });
  });

  test.each([
    ["gzip", zlib.gzipSync],
    ["br", zlib.brotliCompressSync],
    ["deflate", zlib.deflateSync],
  ])("those that are stored with %s are read", async (encoding, compress) => {
    const packed = ({ file }) => ({ status: 200, headers: { "content-encoding": encoding }, body: compress(file) });
    const { url } = await serve(await game.published(), (asked) => (isPatch(asked) ? undefined : packed(asked)));
    await install(url);
    await ok("verify", `${url}stable.json`, "--dir", game.installed(), "--trust", keyFile());
  });

  test.each([(bytes) => bytes, zlib.gzipSync])("a channel's size limit holds in verify (%#)", async (pack) => {
    const padded = ({ file }) => ({ status: 200, body: pack(Buffer.concat([file, Buffer.alloc(17 * 2 ** 20, " ")])) });
    const { url } = await serve(await game.published(), padded);
    const from = `${url}stable.json`;
    expect((await json(["verify", from, "--dir", tempFolder()])).error.message).toContain("it is over");
  });

  test("a channel that is replaced during a broken download is fetched whole", async () => {
    const older = fs.readFileSync(path.join(await game.published(1), "stable.json"));
    await install(
      (
        await serve(await game.published(), ({ number }) =>
          number === 0 ? { status: 200, body: older, reset: 100 } : undefined,
        )
      ).url,
    );
  });
});

describe("redirects", () => {
  test("raw UTF-8 goes back as it came, even where it ends in the byte A0", async () => {
    const site = await game.published();
    const store = await serve(site, (asked) =>
      asked.url.search === `?${encodeURI("更à")}` ? undefined : { status: 404 },
    );
    const raw = Buffer.from("?更à").toString("latin1");
    await install(
      (await serve(site, (asked) => (isPatch(asked) ? movedTo(below(store.url, asked) + raw) : undefined))).url,
    );
  });

  test.each([PAGE, { status: 200, chunked: true, body: Buffer.from("{}") }, { status: 410 }])(
    "a link that has expired is fetched anew (%#)",
    async (expired) => {
      const [site, used] = [await game.published(), new Set()];
      const store = await serve(site, ({ url }) => (used.has(url.search) ? expired : void used.add(url.search)));
      const sign = (asked) => (isPatch(asked) ? movedTo(`${below(store.url, asked)}?${asked.number}`) : undefined);
      const { url } = await serve(site, sign);
      await install(url, { http: { connections: 64 } });
      expect(store.log.requests.length).toBeGreaterThan(used.size);
    },
  );

  test.each(["old", "new"])("a channel that has moved has its files beside the %s address", async (beside) => {
    const site = await game.published();
    const filesOnlyAt = (place) => (asked) =>
      asked.name === "stable.json" || place === beside ? undefined : { status: 404 };
    const moved = await serve(site, filesOnlyAt("new"));
    const { url } = await serve(site, (asked) =>
      asked.name === "stable.json" ? movedTo(below(moved.url, asked)) : filesOnlyAt("old")(asked),
    );
    expect((await install(url, { http: { headers: { "x-token": "hush" } } })).warnings).toEqual([]);
    expect(moved.log.requests.filter(({ headers }) => headers["x-token"])).toEqual([]);
    await ok("repair", `${url}stable.json`, "--dir", game.installed(2), "--trust", keyFile());
  });
});

describe("what a host has shown is remembered", () => {
  test("a 206 that is always the whole file", async () => {
    const whole = ({ file, ranges }) => (ranges.length > 0 ? partial(file, [[0, file.length]]) : undefined);
    const { url } = await serve(await game.published(), whole);
    expect((await install(url, { http: { connections: 32 } })).warnings).toEqual([
      expect.stringContaining("does not serve ranges"),
    ]);
  });

  test.each([403, 429])("a %i to a second download at the same time", async (status) => {
    let busyUntil = 0;
    const behave = (asked) => {
      if (performance.now() < busyUntil) return { status };
      busyUntil = performance.now() + 25;
      return { ...usual(asked), delay: 30 };
    };
    const { url, log } = await serve(await game.published(), behave);
    await install(url);
    if (status === 403) expect(log.requests.filter(({ bytesSent }) => bytesSent === 0).length).toBeLessThan(8);
  });

  test("a 403 to everything is still final", async () => {
    const { url } = await serve(await game.published(), (asked) => (isPatch(asked) ? { status: 403 } : undefined));
    await expect(install(url)).rejects.toMatchObject({ code: "Network", status: 403, tries: 1 });
  });

  test("a mirror that is down is asked once, and not for each repository", async () => {
    const site = await game.published();
    const mirror = await serve(site, () => ({ status: 502 }));
    const { warnings } = await install((await serve(site)).url, { sources: [mirror.url] });
    expect([mirror.log.requests.length, warnings]).toEqual([1, [expect.stringContaining("Trying the next source")]]);
  });

  test.skipIf(process.platform !== "linux")("an address that is dead", async () => {
    const { url } = await serve(await game.published(), (asked) => ({
      ...usual(asked),
      headers: { ...usual(asked).headers, connection: "close" },
    }));
    const addresses = ["127.0.0.2", "127.0.0.1"].map((address) => ({ address, family: 4 }));
    const lookup = vi.spyOn(dns, "lookup").mockImplementation((_, __, done) => process.nextTick(done, null, addresses));
    const [tried, { connect }] = [[], net];
    const spy = vi
      .spyOn(net, "connect")
      .mockImplementation((options) => connect(options).on("connectionAttempt", (address) => tried.push(address)));
    await install(url.replace("127.0.0.1", "cdn.test")).finally(() => [lookup, spy].map((each) => each.mockRestore()));
    expect([tried.length > 10, tried.filter((address) => address === "127.0.0.2").length]).toEqual([true, 1]);
  });
});
