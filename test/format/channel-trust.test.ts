import { sign } from "node:crypto";
import fs from "node:fs";
import {
  decodePayload,
  decodeTrustedChannel,
  decodeUntrustedChannel,
  looksLikeChannel,
  refuseExpired,
  signChannel,
} from "@zipatch/format/internal";
import { describe, expect, test } from "vitest";
import { fixture } from "../support/folders.ts";
import { makeKeys } from "../support/keys.ts";

const golden = JSON.parse(fs.readFileSync(fixture("channel-v1", "stable.json"), "utf8"));
const channel = decodePayload(Buffer.from(golden.payload, "base64url"));
const own = makeKeys();
const other = makeKeys();
const json = (value) => Buffer.from(JSON.stringify(value));

function signedByHand({ payload = golden.payload, alg = "EdDSA", copies = 1 } = {}) {
  const header = json({ alg }).toString("base64url");
  const signature = sign(null, Buffer.from(`${header}.${payload}`), own.privateKey).toString("base64url");
  return { payload, signatures: Array(copies).fill({ protected: header, signature }) };
}

const paddedTo = (length) => Buffer.from(JSON.stringify(signedByHand()).padEnd(length));
const trusting = (bytes, name = "stable", keys = [own.publicKey]) => decodeTrustedChannel(bytes, keys, name);

describe("a channel is trusted", () => {
  test.each([
    ["under the algorithm's older name", json(signedByHand())],
    ["under its newer name", json(signedByHand({ alg: "Ed25519" }))],
    ["with the most signatures", json(signedByHand({ copies: 16 }))],
    ["at the largest size", paddedTo(2 ** 24)],
  ])("%s", async (_, bytes) => expect(await trusting(bytes)).toEqual(channel));

  test("by any one of its keys, and under its name in any letter case", async () => {
    const bytes = await signChannel(channel, [other.privateKey, own.privateKey]);
    expect(await trusting(bytes, "STABLE", [makeKeys().publicKey, own.publicKey])).toEqual(channel);
  });
});

describe("a channel is refused", () => {
  const ofOtherPayload = { ...signedByHand({ payload: "e30" }), payload: golden.payload };
  test.each([
    ["with a signature of something else", json(ofOtherPayload), "was altered"],
    ["with the algorithm none", json(signedByHand({ alg: "none" })), "was altered"],
    ["with no signature", json(signedByHand({ copies: 0 })), "was altered"],
    ["with too many signatures", json(signedByHand({ copies: 17 })), "no signed channel"],
    ["with signatures that are no list", json({ ...signedByHand(), signatures: {} }), "no signed channel"],
    ["with a payload that is no text", json({ ...signedByHand(), payload: 1 }), "no signed channel"],
    ["when it is too large", paddedTo(2 ** 24 + 1), "no signed channel"],
    ["when it is no JSON", Buffer.from("{"), "no signed channel"],
    ["when what was signed is no channel", json(signedByHand({ payload: "e30" })), "is no channel"],
  ])("%s", (_, bytes, words) =>
    expect(trusting(bytes)).rejects.toMatchObject({ code: "BadSignature", message: expect.stringContaining(words) }),
  );

  test("by another key, by no key, and under another name", async () => {
    const bytes = json(signedByHand());
    for (const keys of [[other.publicKey], []]) {
      await expect(trusting(bytes, "stable", keys)).rejects.toMatchObject({ code: "BadSignature" });
    }
    await expect(trusting(bytes, "beta")).rejects.toThrow('"stable" in the place of "beta"');
  });

  test("from the millisecond after its date", () => {
    const now = new Date(channel.expires.getTime() + 1);
    const dates = { expires: channel.expires.toISOString(), now: now.toISOString() };
    expect(() => refuseExpired(channel, channel.expires)).not.toThrow();
    expect(() => refuseExpired(channel, now)).toThrow(expect.objectContaining({ code: "ChannelExpired", ...dates }));
  });
});

test("what no client would read is not signed", async () => {
  await expect(signChannel(channel, [])).rejects.toThrow("number of signing keys");
  await expect(signChannel({ ...channel, name: "a/b" }, [own.privateKey])).rejects.toThrow("not a file name");
});

test("a channel is recognised and shown without a key", async () => {
  const bytes = Buffer.from(` \n${JSON.stringify(golden)}`);
  expect([bytes, json({ boot: "1" }), Buffer.from("text")].map(looksLikeChannel)).toEqual([true, false, false]);
  expect(await decodeUntrustedChannel(bytes)).toEqual(channel);
  for (const damaged of [json({ ...golden, payload: "!" }), json({})]) {
    await expect(decodeUntrustedChannel(damaged)).rejects.toMatchObject({ code: "InvalidField" });
  }
});
