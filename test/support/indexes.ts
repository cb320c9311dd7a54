import fs from "node:fs";
import path from "node:path";
import { fixture, tempFolder, writeTree } from "./folders.ts";
import { serve } from "./server.ts";

const folder = fixture("xivlauncher-index");
const { index, expected } = JSON.parse(fs.readFileSync(path.join(folder, "case.json"), "utf8"));
const latest = { ex1: "D2025.01.03.0000.0000", ex1Revision: 0, ex2: "H2025.01.01.0000.0000a", ex2Revision: 0 };

/** XIVLauncher's indexes on one server, and their patches on another. `expected` is the install that they make. */
export async function serveIndexes() {
  const patches = fs.readdirSync(folder).filter((name) => name.endsWith(".patch"));
  const cdn = await serve(
    writeTree(
      tempFolder(),
      new Map(patches.map((name) => [`game/ex1/6b936f08/${name}`, fs.readFileSync(path.join(folder, name))])),
    ),
  );
  const indexes = await serve(
    writeTree(tempFolder(), {
      "latest.json": JSON.stringify(latest),
      [`ex1/${index}`]: fs.readFileSync(path.join(folder, index)),
    }),
  );
  return { from: `${indexes.url}latest.json`, cdn: cdn.url, expected };
}
