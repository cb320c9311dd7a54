import { generateKeyPairSync } from "node:crypto";
import { rm, writeFile } from "node:fs/promises";
import { ioError, systemCode } from "@zipatch/common";
import type { Action } from "../command.ts";

async function createFile(path: string, content: string, mode: number): Promise<void> {
  await writeFile(path, content, { flag: "wx", mode }).catch((error) => {
    const exists = Object.assign(new Error("it exists, and a key is never overwritten"), { code: "EEXIST" });
    throw ioError("create", path, systemCode(error) === "EEXIST" ? exists : error);
  });
}

export const keygen: Action = async (_, { output }) => {
  const pair = generateKeyPairSync("ed25519", {
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
    publicKeyEncoding: { type: "spki", format: "pem" },
  });
  const privateKey = `${output}.pem`;
  const publicKey = `${output}.pub.pem`;
  await createFile(privateKey, pair.privateKey, 0o600);
  await createFile(publicKey, pair.publicKey, 0o644).catch(async (error) => {
    await rm(privateKey);
    throw error;
  });
  return {
    json: { privateKey, publicKey },
    lines: [`Wrote ${privateKey}, which signs and must stay secret, and ${publicKey}, which ships with the launcher.`],
  };
};
