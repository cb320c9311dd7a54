import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { type Chunk, encodePatch, toBlocks } from "zipatch-toolkit/format";
import { Dice } from "./made-up-data.ts";

const NAMES = ["H2025.01.01", "D2025.02.11", "D2025.03.25", "D2025.05.06"];

const REPOSITORIES = [
  { name: "game", id: 0x4e9a232b, folder: "ffxiv", sub: 0x000, archive: "040000" },
  { name: "ex1", id: 0x6b936f08, folder: "ex1", sub: 0x100, archive: "040100" },
];

/** Boot, a base game and an expansion, with patches that rewrite each other's bytes as real ones do. */
export class MadeUpGame {
  /** By its path from the root, what each file must hold after the last patch. */
  readonly expected = new Map<string, Buffer>();
  patchBytes = 0;
  readonly #dice = new Dice();

  async writePatches(tree: string): Promise<void> {
    await this.#write(join(tree, "boot"), "D2025.01.01", [this.#replaceFile("boot", "ffxivboot.exe", 300_000)]);
    for (const repository of REPOSITORIES) {
      for (const [index, name] of NAMES.entries()) {
        await this.#write(join(tree, repository.name), name, this.#chunksOf(repository, index));
      }
    }
  }

  async #write(folder: string, name: string, chunks: Iterable<Chunk>): Promise<void> {
    const bytes = encodePatch(chunks);
    await mkdir(folder, { recursive: true });
    await writeFile(join(folder, `${name}.0000.0000.patch`), bytes);
    this.patchBytes += bytes.length;
  }

  *#chunksOf({ id, folder, sub, archive }: (typeof REPOSITORIES)[number], index: number): Generator<Chunk> {
    const dataPath = `sqpack/${folder}/${archive}.win32.dat0`;
    yield { type: "fileHeader", version: 3, patchType: "DIFF", fileCount: 0, repositoryId: id };
    if (index === 0) yield this.#replaceFile("game", dataPath, 3_000_000);
    if (index % 3 === 0) yield this.#replaceFile("game", `movie/${folder}/00004.bk2`, 800_000);
    for (let count = 0; index > 0 && count < 12; count++) {
      const offset = 128 * this.#dice.below(22_000);
      const data = this.#dice.bytes(128 * (1 + this.#dice.below(1200)));
      this.expected.get(`game/${dataPath}`)?.set(data, offset);
      yield { type: "addData", id: { main: 4, sub, file: 0 }, offset, data, zeroLength: 0 };
    }
    yield this.#replaceFile("game", `sqpack/${folder}/${archive}.win32.index`, 200_000);
  }

  #replaceFile(folder: string, path: string, size: number): Chunk {
    const content = this.#dice.gameData(size);
    this.expected.set(`${folder}/${path}`, content);
    return { type: "addFile", path, offset: 0, blocks: toBlocks(content) };
  }
}
