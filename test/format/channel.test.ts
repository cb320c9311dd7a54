import { createPublicKey, verify } from "node:crypto";
import fs from "node:fs";
import { decodePayload } from "@zipatch/format/internal";
import { Updater } from "@zipatch/updater";
import { expect, onTestFinished, test, vi } from "vitest";
import { describeGame, fixture, tempFolder } from "../support/folders.ts";

// The golden site was published from the patches in fixtures/xivlauncher-index, and is never written again.
const from = fixture("channel-v1", "stable.json");
const trust = fs.readFileSync(fixture("channel-v1", "public-key.pem"), "utf8");
const jws = JSON.parse(fs.readFileSync(from, "utf8"));
const payload = () => JSON.parse(Buffer.from(jws.payload, "base64url"));

test("the golden channel installs", async () => {
  vi.useFakeTimers({ toFake: ["Date"], now: new Date(payload().issued) });
  onTestFinished(() => void vi.useRealTimers());
  const dir = tempFolder();
  await new Updater({ from, trust, dir, sources: [fixture("xivlauncher-index")] }).update();
  expect(describeGame(`${dir}/game`)).toEqual(
    JSON.parse(fs.readFileSync(fixture("xivlauncher-index", "case.json"), "utf8")).expected,
  );
});

test("its signature can be checked as the format's page says, with no code of the toolkit", () => {
  const [{ protected: header, signature }] = jws.signatures;
  expect(JSON.parse(Buffer.from(header, "base64url"))).toEqual({ alg: "EdDSA" });
  expect(
    verify(null, Buffer.from(`${header}.${jws.payload}`), createPublicKey(trust), Buffer.from(signature, "base64url")),
  ).toBe(true);
});

test.each([
  [{ folder: "../elsewhere" }, "InvalidField"],
  [{ versionFile: "../ex1.ver" }, "UnsafeTargetPath"],
  [{ versionFile: ".zipatch/journal.json" }, "UnsafeTargetPath"],
  [{ patchesAt: "../../secrets" }, "UnsafeTargetPath"],
  [{ patchesAt: "//other.example/patches" }, "UnsafeTargetPath"],
  [{ patchesAt: "file:///etc" }, "UnsafeTargetPath"],
  [{ name: "a/b" }, "InvalidField"],
  [{ latest: "2099.01.01.0000.0000" }, "InvalidField"],
  [{ patches: [] }, "InvalidField"],
  [{ patches: [["../a.patch", 1, 1]] }, "UnsafeTargetPath"],
  [{ plans: [{ path: "/etc/passwd", length: 1, sha256: "0".repeat(64), firstPatch: 0 }] }, "UnsafeTargetPath"],
  [{ plans: [{ path: "a.plan", length: 2 ** 31, sha256: "0".repeat(64), firstPatch: 0 }] }, "InvalidField"],
  [{ plans: [{ path: "a.plan", length: 1, sha256: "0".repeat(64), firstPatch: 1 }] }, "InvalidField"],
])("a repository with %j is refused", (change, code) => {
  const fields = payload();
  Object.assign(fields.repositories[0], change);
  expect(() => decodePayload(Buffer.from(JSON.stringify(fields)))).toThrow(expect.objectContaining({ code }));
});

test.each([
  [
    "two repositories with one version file",
    ({ repositories: [one] }) => ({ repositories: [one, { ...one, name: "twin" }] }),
    "InvalidField",
  ],
  ["no date of expiry", () => ({ expires: "never" }), "InvalidField"],
  ["a later format", () => ({ schemaVersion: 2 }), "SchemaVersionMismatch"],
])("a channel with %s is refused", (_, change, code) => {
  const bytes = Buffer.from(JSON.stringify({ ...payload(), ...change(payload()) }));
  expect(() => decodePayload(bytes)).toThrow(expect.objectContaining({ code }));
});
