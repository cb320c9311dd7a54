import { existsSync } from "node:fs";
import { join } from "node:path";
import { measure, ZIPATCH } from "./measure.ts";

/** The name of a key pair, which is made the first time. */
export async function keyIn(scratch: string): Promise<string> {
  const key = join(scratch, "key");
  if (!existsSync(`${key}.pem`)) await measure([...ZIPATCH, "keygen", "-o", key]);
  return key;
}

/** Gives the flags that trust the site. */
export async function publishTo(site: string, scratch: string, inputs: string[]): Promise<string[]> {
  const key = await keyIn(scratch);
  await measure([...ZIPATCH, "publish", ...inputs, "--site", site, "--sign", `${key}.pem`]);
  return ["--trust", `${key}.pub.pem`];
}
