import fs from "node:fs";
import path from "node:path";
import { sampleChain } from "../support/chains.ts";
import { ok } from "../support/cli.ts";

export const chain = sampleChain();
export const versionIn = (game) => fs.readFileSync(path.join(game, "sqpack/ex1/ex1.ver"), "utf8");

export async function planned(of = chain, ...flags) {
  const places = of.onDisk();
  await ok("plan", places.folder, "-o", places.plan, ...flags);
  return { ...places, args: [places.plan, "--dir", places.game, "--source", places.folder] };
}
