// An install with a page cache, after the manner of SQLite's crash tests. It remembers what was synced, can fail a
// sync or die at any step, and can lose any of the rest.
import { MemoryInstall } from "@zipatch/index-applier";
import { copyOver, systemError } from "./installs.ts";

const parentOf = (path) => path.split("/").slice(0, -1).join("/");

function changed(bytes, { offset, data, size }) {
  const next = Buffer.alloc(size ?? Math.max(bytes.length, offset + data.length));
  next.set(bytes.subarray(0, next.length));
  if (data) next.set(data, offset);
  return next;
}

export class FailingDisk {
  /** What reads show. */
  #cache;
  /** By path, what has the name now. A file has its bytes on disk, and the changes that are not yet there. */
  #nodes = new Map();
  /** By path, what has the name on disk. */
  #durableNames = new Map();
  #stepsLeft = Number.POSITIVE_INFINITY;
  #syncsLeft = Number.POSITIVE_INFINITY;
  #diesWithSync = false;

  constructor(tree) {
    this.#cache = new MemoryInstall(tree);
    for (const [path, bytes] of this.#cache.snapshot())
      this.#nodes.set(path, bytes ? { durable: bytes, dirty: [] } : {});
    this.#durableNames = new Map(this.#nodes);
  }

  /** Sets how the next run ends: killed at a step, with a sync failed, or killed by the failing sync itself. */
  arm({ killAtStep = Number.POSITIVE_INFINITY, failSync = Number.POSITIVE_INFINITY, diesWithSync = false }) {
    this.#stepsLeft = killAtStep;
    this.#syncsLeft = failSync;
    this.#diesWithSync = diesWithSync;
  }

  snapshot = () => this.#cache.snapshot();
  list = (folder) => this.#cache.list(folder);
  sizeOf = (path) => this.#cache.sizeOf(path);
  stampOf = (path) => this.#cache.stampOf(path);
  freeSpace = () => this.#cache.freeSpace();

  async open(path, mode) {
    if (mode === "write" && !this.#nodes.has(path)) this.#step(path);
    const handle = await this.#cache.open(path, mode);
    const file = this.#nodes.get(path) ?? { durable: Buffer.alloc(0), dirty: [] };
    this.#nodes.set(path, file);
    const change = async (what, work) => {
      this.#step(path);
      file.dirty.push(what);
      await work();
    };
    return {
      ...handle,
      write: (offset, data) =>
        change({ offset, data: Buffer.from(data) }, () => data.length > 0 && handle.write(offset, data)),
      resize: (size) => change({ size }, () => handle.resize(size)),
      sync: async () => {
        this.#step(path);
        // As on Linux, the pages are clean afterwards, whether or not they were written.
        const dirty = file.dirty.splice(0).filter(({ data }) => data?.length !== 0);
        this.#sync();
        file.durable = dirty.reduce(changed, file.durable);
      },
    };
  }

  async replace(path, content, sync) {
    this.#step(path);
    if (sync) this.#sync();
    await this.#cache.replace(path, content);
    const data = Buffer.from(content);
    this.#nodes.set(
      path,
      sync ? { durable: data, dirty: [] } : { durable: Buffer.alloc(0), dirty: [{ offset: 0, data }] },
    );
    if (sync) await this.syncFolder(parentOf(path));
  }

  async removeFile(path) {
    this.#step(path);
    await this.#cache.removeFile(path);
    this.#nodes.delete(path);
  }

  async makeFolder(path) {
    if (path === "" || this.#nodes.has(path)) return;
    this.#step(path);
    await this.#cache.makeFolder(path);
    this.#nodes.set(path, {});
  }

  async removeFolder(path) {
    this.#step(path);
    await this.#cache.removeFolder(path);
    this.#nodes.delete(path);
  }

  async syncFolder(folder) {
    this.#step(folder);
    this.#sync();
    for (const path of this.#allNames().filter((each) => parentOf(each) === folder))
      this.#keepName(this.#durableNames, path);
  }

  /** The next boot's install. Times of change are taken to have reached the disk, whether or not the bytes did. */
  async reboot(survives) {
    const install = new MemoryInstall();
    await copyOver(
      install,
      new Map(this.afterPowerCut(survives).filter(([path]) => !path.startsWith(".zipatch/lock"))),
    );
    const stampOf = install.stampOf.bind(install);
    const { modified: bootedAt } = await new MemoryInstall([["now", Buffer.of(0)]]).stampOf("now");
    install.stampOf = async (path) => {
      const stamp = await stampOf(path);
      const before = stamp.modified < bootedAt && (await this.stampOf(path).catch(() => undefined));
      return before ? { ...stamp, modified: before.modified } : stamp;
    };
    return install;
  }

  /** What the next boot finds. `survives(path)` says of each unsynced change whether it reached the disk. */
  afterPowerCut(survives) {
    const names = new Map(this.#durableNames);
    for (const path of this.#allNames()) if (survives(path)) this.#keepName(names, path);
    const isReachable = (path) => path === "" || (names.has(path) && isReachable(parentOf(path)));
    return [...names]
      .filter(([path]) => isReachable(path))
      .map(([path, { durable, dirty }]) => {
        return [path, durable ? dirty.filter(() => survives(path)).reduce(changed, durable) : null];
      });
  }

  #allNames() {
    return [...new Set([...this.#durableNames.keys(), ...this.#nodes.keys()])];
  }

  #keepName(names, path) {
    if (this.#nodes.has(path)) names.set(path, this.#nodes.get(path));
    else names.delete(path);
  }

  /** A dead process changes nothing more. Its lock is let go of, as the system would close its socket. */
  #step(path) {
    if (!path.startsWith(".zipatch/lock") && this.#stepsLeft-- <= 0) throw new Error("dead");
  }

  #sync() {
    if (this.#syncsLeft-- !== 0) return;
    if (this.#diesWithSync) this.#stepsLeft = 0;
    throw systemError("EIO");
  }
}
