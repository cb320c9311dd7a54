import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expectEqual, installJob, type Job, planChain, type Setting } from "./job.ts";
import { manyFiles, manyRegions, manySweeps, writeChain } from "./make-chain.ts";
import { ZIPATCH } from "./measure.ts";
import { startNginx } from "./nginx.ts";
import { keyIn, publishTo } from "./site.ts";

/** The base game's plan, and ten times that. */
const REGION_COUNTS = [652_000, 6_520_000];

const LOAD = `import("${new URL("../dist/format.js", import.meta.url)}").then(({ decodePlan }) => {
  const used = () => (gc(), gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
  const before = used();
  const started = performance.now();
  const plan = decodePlan(fs.readFileSync(process.argv[1]));
  const seconds = (performance.now() - started) / 1000;
  console.log(JSON.stringify({ seconds, mib: (used() - before) / 2 ** 20, regions: plan.targets[0].regions.length }));
})`;

/** A new install from a channel whose plan has as many regions as the base game's. */
async function baseGameUpdateJob({ scratch, servers }: Setting): Promise<Job> {
  const patches = join(scratch, "base-game");
  const site = join(scratch, "base-game.site");
  const root = join(scratch, "root");
  await mkdir(patches);
  await writeFile(join(patches, "H2025.01.01.0000.0000.patch"), manyRegions(REGION_COUNTS[0], "random"));
  const { expected } = await planChain(patches, patches);
  const trust = await publishTo(site, scratch, [patches, "--version-file", "game.ver"]);
  const server = await startNginx(site, scratch);
  servers.push(server);
  const command = [...ZIPATCH, "update", `${server.url}stable.json`, "--dir", root, ...trust];
  return installJob(`update from a channel, ${REGION_COUNTS[0]} regions`, command, root, expected);
}

/** Builds a plan, and checks one of its counts. */
function planJob(name: string, args: string[], field: string, count: number): Job {
  return {
    name,
    command: [...ZIPATCH, "plan", ...args, "--json"],
    check: async ({ stdout }) => expectEqual(`The count of ${field}`, JSON.parse(stdout)[field], count),
  };
}

async function regionJobs(count: number, scratch: string): Promise<Job[]> {
  const plan = join(scratch, `${count}.plan`);
  const patchOf = (order: string): string => join(scratch, `${count}-${order}.patch`);
  const jobs: Job[] = [];
  for (const order of ["descending", "random"] as const) {
    await writeFile(patchOf(order), manyRegions(count, order));
    jobs.push(planJob(`plan ${count} regions, ${order}`, [patchOf(order), "-o", plan], "regions", count));
  }
  const check: Job["check"] = async ({ stdout }) => {
    const { seconds, mib, regions } = JSON.parse(stdout);
    expectEqual("The count", regions, count);
    return `decoding takes ${seconds.toFixed(2)} s, and holds ${mib.toFixed(0)} MiB`;
  };
  jobs.push({ name: `load ${count} regions`, command: [process.execPath, "--expose-gc", "-e", LOAD, plan], check });
  const signing = [patchOf("random"), "-o", plan, "--sign", `${await keyIn(scratch)}.pem`];
  if (count === REGION_COUNTS[0]) jobs.push(planJob(`plan --sign ${count} regions`, signing, "regions", count));
  return jobs;
}

/** Each at two sizes, a factor of ten apart. */
async function growthJobs(scratch: string): Promise<Job[]> {
  const output = ["-o", join(scratch, "growth.plan")];
  const jobs: Job[] = [];
  for (const count of [400, 4000]) {
    const folder = join(scratch, `${count}-patches`);
    await writeChain(
      folder,
      Array.from(manyFiles(count), (chunk) => [chunk]),
    );
    jobs.push(planJob(`plan ${count} patches`, [folder, ...output], "patches", count));
  }
  for (const count of [2000, 20_000]) {
    const folder = join(scratch, `${count}-sweeps`);
    await writeChain(folder, [manySweeps(count)]);
    jobs.push(planJob(`plan ${count} RemoveAll over as many kept files`, [folder, ...output], "targets", count));
  }
  return jobs;
}

async function smallFileJobs(scratch: string): Promise<Job[]> {
  const patches = join(scratch, "files");
  const out = join(scratch, "out");
  await writeChain(patches, [manyFiles(50_000)]);
  const { plan, expected } = await planChain(patches, patches);
  return [["--no-sync"], []].map((flags) => {
    const command = [...ZIPATCH, "apply", plan, "--dir", out, "--source", patches, ...flags];
    return installJob(["apply 50,000 files", ...flags].join(" "), command, out, expected);
  });
}

/** Jobs on chains that are extreme in one way each. */
export async function scaleJobs(setting: Setting): Promise<Job[]> {
  const jobs = [await baseGameUpdateJob(setting)];
  for (const count of REGION_COUNTS) jobs.push(...(await regionJobs(count, setting.scratch)));
  jobs.push(...(await growthJobs(setting.scratch)), ...(await smallFileJobs(setting.scratch)));
  return jobs.map((job) => ({ ...job, standsAlone: true }));
}
