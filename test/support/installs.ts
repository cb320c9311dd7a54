import fs from "node:fs";
import path from "node:path";
import { Run } from "@zipatch/common";
import { MemoryInstall } from "@zipatch/index-applier";
import { openInstall } from "../../packages/index-applier/src/install/open-install.ts";
import { Workspace } from "../../packages/index-applier/src/install/workspace.ts";
import { versionOf } from "./chains.ts";
import { Model } from "./model.ts";

export const VERSION_FILE = "sqpack/ex1/ex1.ver";

export const systemError = (code) => Object.assign(new Error(code), { code });

/** An install in memory that has a chain's first `count` patches. */
export function installAt(chain, count, version = versionOf(count - 1)) {
  const model = new Model(chain.after(count));
  if (count > 0 && version !== null) model.write(VERSION_FILE, 0, Buffer.from(version));
  return new MemoryInstall(model.tree());
}

export function versionIn(install, file = VERSION_FILE) {
  if (typeof install === "string") {
    return fs.existsSync(path.join(install, file)) ? fs.readFileSync(path.join(install, file), "utf8") : undefined;
  }
  const bytes = install.snapshot().get(file);
  return bytes ? Buffer.from(bytes).toString() : undefined;
}

/** Copies files over an install in memory, as a restored backup or another program does. */
export async function copyOver(install, tree) {
  for (const [name, content] of tree instanceof Map ? tree : Object.entries(tree)) {
    const parts = name.split("/");
    const folderCount = content === null ? parts.length : parts.length - 1;
    for (let depth = 1; depth <= folderCount; depth++) await install.makeFolder(parts.slice(0, depth).join("/"));
    if (content !== null) await install.replace(name, Buffer.from(content));
  }
}

export const cutShort = async (install, name, size) => (await install.open(name, "write")).resize(size);

/** Calls `onChange` before each change to the install, other than to its lock. */
export function watchingChanges(install, onChange) {
  const watched = (object, names) =>
    new Proxy(object, {
      get:
        (target, name) =>
        async (...args) => {
          const isLock = String(args[0]).startsWith(".zipatch/lock") || args[0] === "";
          if (names.includes(name) && !isLock) onChange(name, args[0]);
          const result = await target[name](...args);
          if (name !== "open" || isLock) return result;
          return { ...result, write: watched(result, ["write"]).write, resize: watched(result, ["resize"]).resize };
        },
    });
  return watched(install, ["open", "replace", "removeFile", "makeFolder", "removeFolder"]);
}

/** Makes the install fail for good at its change number `count`, as if the process had died there. */
export function dyingAt(install, count) {
  let left = count;
  return watchingChanges(install, () => {
    if (left-- <= 0) throw new Error("dead");
  });
}

/** Options that pause a run once it has written more than `bytes`. */
export function pauseAfter(bytes) {
  const controller = new AbortController();
  const onProgress = ({ phase, bytesDone }) => phase === "apply" && bytesDone > bytes && controller.abort();
  return { signal: controller.signal, onProgress, autoResume: true };
}

/** Counts the bytes that are read from an install's own files from now on. */
export function countReads(install) {
  const count = { bytes: 0 };
  const open = install.open.bind(install);
  install.open = async (name, mode) => {
    const file = await open(name, mode);
    const read = (offset, into) => {
      if (!/^\.zipatch|\.(ver|bck)$/.test(name)) count.bytes += into.length;
      return file.read(offset, into);
    };
    return { ...file, read };
  };
  return count;
}

export function collectWarnings() {
  const warnings = [];
  return { warnings, onWarning: (text) => void warnings.push(text) };
}

/** A workspace that syncs, as that of a run does which holds the lock. */
export function workspaceOn(install, options = {}) {
  const run = new Run(options);
  return new Workspace(openInstall(install, run), run, { tookOver: false, release: async () => {} });
}
