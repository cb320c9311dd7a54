import { closeSync, cpSync, openSync, readdirSync, rmSync, statSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { expectEqual, type Job, type PlannedChain, type Setting } from "./job.ts";
import { ZIPATCH } from "./measure.ts";
import { keyIn, publishTo } from "./site.ts";

const RELEASE = "publish --build, 1 KB changed";
const VERIFY = "verify --trust of that build";

function changeLargestFile(game: string): void {
  const files = readdirSync(game, { recursive: true, encoding: "utf8" }).map((name) => join(game, name));
  const largest = files.reduce((a, b) => (statSync(b).size > statSync(a).size ? b : a));
  const descriptor = openSync(largest, "r+");
  writeSync(descriptor, Buffer.alloc(1000, "changed"), 0, 1000, Math.floor(statSync(largest).size / 2));
  closeSync(descriptor);
}

/** The chain's install is released as a build folder, and then again with one small change. */
export async function buildFolderJobs({ install }: PlannedChain, { scratch, wants }: Setting): Promise<Job[]> {
  if (!wants(RELEASE) && !wants(VERIFY)) return [];
  const [game, deployed, next, out] = ["build", "build-site", "build-next", "out"].map((name) => join(scratch, name));
  cpSync(install, game, { recursive: true });
  await publishTo(deployed, scratch, ["--build", game, "--as", "1.0", "--version-file", "version.txt"]);
  changeLargestFile(game);
  writeFileSync(join(game, "version.txt"), "1.1");
  const release = ["--build", game, "--as", "1.1", "--onto", deployed];
  const trust = await publishTo(next, scratch, release);
  const plansIn = (site: string): string => readdirSync(join(site, "plans")).join();
  return [
    {
      name: RELEASE,
      command: [...ZIPATCH, "publish", ...release, "--site", out, "--sign", `${await keyIn(scratch)}.pem`],
      standsAlone: true,
      prepare: () => rmSync(out, { recursive: true, force: true }),
      async check() {
        // A plan is named by its content, and the next job verifies these plans.
        expectEqual("The release", plansIn(out), plansIn(next));
        return `a patch of ${statSync(join(out, "main", "1.1.patch")).size} bytes`;
      },
    },
    {
      name: VERIFY,
      command: [...ZIPATCH, "verify", join(next, "stable.json"), "--dir", game, "--json", ...trust],
      standsAlone: true,
      check: async ({ stdout }) => expectEqual("The verdict", JSON.parse(stdout).isClean, true),
    },
  ];
}
