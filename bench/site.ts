import { existsSync } from "node:fs";
import { join } from "node:path";
import { measure, ZIPATCH } from "./measure.ts";

/** Publishes to a site, with a key that is made once in `scratch`. Gives the flags that trust it. */
export async function publishTo(site: string, scratch: string, inputs: string[]): Promise<string[]> {
  const key = join(scratch, "key");
  if (!existsSync(`${key}.pem`)) await measure([...ZIPATCH, "keygen", "-o", key]);
  await measure([...ZIPATCH, "publish", ...inputs, "--site", site, "--sign", `${key}.pem`]);
  return ["--trust", `${key}.pub.pem`];
}
