import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expectEqual, installJob, type Job, reference, type Server } from "./job.ts";
import { manyFiles, manyRegions, writeChain } from "./make-chain.ts";
import { ZIPATCH } from "./measure.ts";
import { startNginx } from "./nginx.ts";
import { publishTo } from "./site.ts";

/** The base game's plan, and ten times that. */
const REGION_COUNTS = [652_000, 6_520_000];

const LOAD = `import("${new URL("../dist/format.js", import.meta.url)}").then(({ decodePlan }) => {
  const used = () => (gc(), gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
  const [before, started] = [used(), performance.now()];
  const plan = decodePlan(fs.readFileSync(process.argv[1]));
  const seconds = (performance.now() - started) / 1000;
  console.log(JSON.stringify({ seconds, mib: (used() - before) / 2 ** 20, regions: plan.targets[0].regions.length }));
})`;

/** A new install from a channel whose plan has as many regions as the base game's. */
async function baseGameUpdateJob(scratch: string, servers: Server[]): Promise<Job> {
  const [patches, site, root] = ["base-game", "base-game.site", "root"].map((name) => join(scratch, name));
  await mkdir(patches);
  await writeFile(join(patches, "H2025.01.01.0000.0000.patch"), manyRegions(REGION_COUNTS[0], "random"));
  const expected = await reference(patches, `${patches}.plan`, `${patches}.install`);
  const trust = await publishTo(site, scratch, [patches, "--version-file", "game.ver"]);
  const server = await startNginx(site, scratch);
  servers.push(server);
  const command = [...ZIPATCH, "update", `${server.url}stable.json`, "--dir", root, ...trust];
  return installJob(`update from a channel, ${REGION_COUNTS[0]} regions`, command, root, expected);
}

/** Jobs on chains that are extreme in one way each. */
export async function scaleJobs(scratch: string, servers: Server[]): Promise<Job[]> {
  const jobs = [await baseGameUpdateJob(scratch, servers)];
  for (const count of REGION_COUNTS) {
    const plan = join(scratch, `${count}.plan`);
    for (const order of ["descending", "random"] as const) {
      const patches = join(scratch, `${count}-${order}.patch`);
      await writeFile(patches, manyRegions(count, order));
      const check: Job["check"] = async ({ stdout }) => expectEqual("The count", JSON.parse(stdout).regions, count);
      jobs.push({
        name: `plan ${count} regions, ${order}`,
        command: [...ZIPATCH, "plan", patches, "-o", plan, "--json"],
        check,
      });
    }
    const check: Job["check"] = async ({ stdout }) => {
      const { seconds, mib, regions } = JSON.parse(stdout);
      return (
        expectEqual("The count", regions, count) ??
        `decoding takes ${seconds.toFixed(2)} s, and holds ${mib.toFixed(0)} MiB`
      );
    };
    jobs.push({ name: `load ${count} regions`, command: [process.execPath, "--expose-gc", "-e", LOAD, plan], check });
  }
  const [patches, plan, out] = ["files", "files.plan", "out"].map((name) => join(scratch, name));
  await writeChain(patches, [manyFiles(50_000)]);
  const expected = await reference(patches, plan, join(scratch, "files.install"));
  for (const flags of [["--no-sync"], []]) {
    jobs.push(
      installJob(
        ["apply 50,000 files", ...flags].join(" "),
        [...ZIPATCH, "apply", plan, "--dir", out, "--source", patches, ...flags],
        out,
        expected,
      ),
    );
  }
  return jobs.map((job) => ({ ...job, standsAlone: true }));
}
