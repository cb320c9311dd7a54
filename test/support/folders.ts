import { createHash } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const fixture = (...parts) => path.join(ROOT, "fixtures", ...parts);

/** Retail data and the tools that replay it, where a copy lies beside the checkout. */
export const SHARED = path.join(ROOT, "..", "shared");
export const hasShared = fs.existsSync(path.join(SHARED, "retail"));

export function tempFolder() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "zipatch-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** `tree` gives each path its content, or null for a folder. */
export function writeTree(root, tree) {
  fs.mkdirSync(root, { recursive: true });
  for (const [name, content] of tree instanceof Map ? tree : Object.entries(tree)) {
    fs.mkdirSync(path.join(root, content === null ? name : path.dirname(name)), { recursive: true });
    if (content !== null) fs.writeFileSync(path.join(root, name), content);
  }
  return root;
}

const fingerprint = (size, hash) => `${size} ${hash.digest("hex")}`;

function fingerprintFile(file) {
  const hash = createHash("sha256");
  const descriptor = fs.openSync(file, "r");
  const buffer = Buffer.allocUnsafe(2 ** 20);
  for (let read = 1; read > 0; hash.update(buffer.subarray(0, read))) read = fs.readSync(descriptor, buffer);
  fs.closeSync(descriptor);
  return fingerprint(fs.statSync(file).size, hash);
}

/** Each path of a folder, a tree or an install in memory, with "folder" or its size and SHA-256. */
export function describeTree(tree) {
  if (typeof tree === "string") {
    const names = fs.existsSync(tree) ? fs.readdirSync(tree, { recursive: true }) : [];
    const describe = (file) => (fs.statSync(file).isDirectory() ? "folder" : fingerprintFile(file));
    return Object.fromEntries(names.map((name) => [name.replaceAll(path.sep, "/"), describe(path.join(tree, name))]));
  }
  const entries = [...(tree.snapshot?.() ?? tree)];
  const describe = (bytes) => (bytes ? fingerprint(bytes.length, createHash("sha256").update(bytes)) : "folder");
  return Object.fromEntries(entries.map(([name, bytes]) => [name, describe(bytes)]));
}

const only = (description, isKept) => Object.fromEntries(Object.entries(description).filter(isKept));

export const describeGame = (tree) => only(describeTree(tree), ([name]) => !/\.(ver|bck)$/.test(name));

export const describeFiles = (tree) => only(describeGame(tree), ([, what]) => what !== "folder");

export function flipByte(file, offset) {
  const bytes = fs.readFileSync(file);
  bytes[offset] ^= 0xff;
  fs.writeFileSync(file, bytes);
}
