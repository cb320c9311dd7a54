import { MemoryInstall } from "@zipatch/index-applier";

/** An install that knows what a power cut would leave: bytes as of a file's last sync, names as of its folder's. */
export class PowerCutInstall extends MemoryInstall {
  syncs = 0;
  /** By path, the file that has the name now. */
  #files = new Map();
  /** By folder, the entries that are on disk. */
  #names = new Map();

  constructor(tree) {
    super(tree);
    const all = [...this.snapshot()];
    for (const [path, durable] of all) if (durable) this.#files.set(path, { durable });
    for (const [path] of [[""], ...all.filter(([, bytes]) => !bytes)]) this.#keepNames(path);
  }

  async open(path, mode) {
    const handle = await super.open(path, mode);
    const file = this.#files.get(path) ?? { durable: new Uint8Array(0) };
    this.#files.set(path, file);
    const sync = async () => {
      this.syncs++;
      file.durable = new Uint8Array(await handle.size());
      await handle.read(0, file.durable);
    };
    return { ...handle, sync };
  }

  async replace(path, content, sync) {
    await super.replace(path, content);
    this.#files.set(path, { durable: sync ? content : new Uint8Array(0) });
    if (sync) this.#keepNames(path.split("/").slice(0, -1).join("/"));
  }

  async removeFile(path) {
    await super.removeFile(path);
    this.#files.delete(path);
  }

  async syncFolder(folder) {
    this.#keepNames(folder);
  }

  /** What the next boot finds of the game. */
  afterPowerCut() {
    const below = (folder) =>
      (this.#names.get(folder) ?? []).flatMap(([path, file]) =>
        file ? [[path, file.durable]] : [[path, null], ...below(path)],
      );
    return new MemoryInstall(below("").filter(([path]) => !path.startsWith(".zipatch")));
  }

  #keepNames(folder) {
    const paths = [...this.snapshot().keys()].filter((path) => path.split("/").slice(0, -1).join("/") === folder);
    this.#names.set(
      folder,
      paths.map((path) => [path, this.#files.get(path)]),
    );
  }
}
