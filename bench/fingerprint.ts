import { createHash } from "node:crypto";
import { createReadStream, readdirSync, statSync } from "node:fs";
import { join } from "node:path";

/** One digest of all names and bytes under a folder. Version files are left out, as not every applier writes them. */
export async function fingerprint(folder: string): Promise<string> {
  const hash = createHash("sha1");
  for (const name of readdirSync(folder, { recursive: true, encoding: "utf8" }).sort()) {
    const stats = statSync(join(folder, name));
    if (!stats.isFile() || /\.(ver|bck)$/.test(name)) continue;
    hash.update(`${name}\0${stats.size}\0`);
    for await (const piece of createReadStream(join(folder, name), { highWaterMark: 2 ** 20 })) hash.update(piece);
  }
  return hash.digest("hex");
}
