import zlib from "node:zlib";

const parentOf = (path) => path.split("/").slice(0, -1).join("/");

/** What chunks do to an install, in the plainest way and with no code of the product's. Only win32. */
export class Model {
  /** By path in lower case: the path as it is spelled, and the content, or null for a folder. */
  entries = new Map();

  constructor(tree = []) {
    for (const [path, content] of tree) {
      if (content === null) this.makeFolder(path);
      else this.write(path, 0, content);
    }
  }

  tree() {
    return new Map([...this.entries.values()].map(({ path, content }) => [path, content]));
  }

  /** Throws, with nothing changed, where a file and a folder collide. */
  apply(chunk) {
    const path = chunk.path?.replaceAll("\\", "/");
    const sqpack = (extension) => `sqpack/ex1/040100.win32.${extension}`;
    if (chunk.type === "addData") {
      this.write(
        sqpack(`dat${chunk.id.file}`),
        chunk.offset,
        Buffer.concat([chunk.data, Buffer.alloc(chunk.zeroLength)]),
      );
    } else if (chunk.type === "deleteData" || chunk.type === "expandData") {
      const block = Buffer.alloc(chunk.length);
      block.writeUInt32LE(128, 0);
      block.writeUInt32LE(chunk.length / 128 - 1, 12);
      this.write(sqpack(`dat${chunk.id.file}`), chunk.offset, block);
    } else if (chunk.type === "header") {
      const extension = chunk.fileKind === "dat" ? `dat${chunk.id.file}` : `index${chunk.id.file || ""}`;
      this.write(sqpack(extension), chunk.headerKind === "version" ? 0 : 1024, chunk.data);
    } else if (chunk.type === "addFile") {
      const plain = chunk.blocks.map(({ deflated, payload }) => (deflated ? zlib.inflateRawSync(payload) : payload));
      this.write(path, chunk.offset, Buffer.concat(plain), chunk.offset === 0);
    } else if (chunk.type === "addDirectory" || chunk.type === "makeDirTree") {
      this.makeFolder(path);
    } else if (chunk.type === "deleteFile") {
      if (this.entries.get(path.toLowerCase())?.content) this.entries.delete(path.toLowerCase());
    } else if (chunk.type === "deleteDirectory") {
      const isEmpty = ![...this.entries.keys()].some((key) => parentOf(key) === path.toLowerCase());
      if (isEmpty && this.entries.get(path.toLowerCase())?.content === null) this.entries.delete(path.toLowerCase());
    } else if (chunk.type === "removeAll") {
      for (const [key, { content }] of this.entries) {
        const isSwept = [`sqpack/ex${chunk.expansion}`, `movie/ex${chunk.expansion}`].includes(parentOf(key));
        if (content && isSwept && !/(\.var|0000[0-3]\.bk2)$/.test(key)) this.entries.delete(key);
      }
    }
  }

  makeFolder(path) {
    return path === "" ? "" : `${this.ensure(path, null).path}/`;
  }

  ensure(path, content) {
    const existing = this.entries.get(path.toLowerCase());
    if (existing && (existing.content === null) !== (content === null)) throw new Error(`${path} is in the way`);
    const entry = existing ?? { path: this.makeFolder(parentOf(path)) + path.split("/").at(-1), content };
    this.entries.set(path.toLowerCase(), entry);
    return entry;
  }

  write(path, offset, bytes, empties = false) {
    const entry = this.ensure(path, Buffer.alloc(0));
    const old = empties ? Buffer.alloc(0) : entry.content;
    entry.content = Buffer.alloc(Math.max(old.length, bytes.length > 0 ? offset + bytes.length : 0));
    entry.content.set(old);
    if (bytes.length > 0) entry.content.set(bytes, offset);
  }
}
