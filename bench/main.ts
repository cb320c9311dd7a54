import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, tmpdir, totalmem } from "node:os";
import { join, resolve } from "node:path";
import yargs from "yargs";
import { type Setting, warmCache } from "./job.ts";
import { jobsFor } from "./jobs.ts";
import { lifelikeArchive } from "./lifelike.ts";
import { retailLike, writeChain } from "./make-chain.ts";
import { measure } from "./measure.ts";
import { releasesTable } from "./releases.ts";
import { markdownTable, type Result, svgChart } from "./report.ts";
import { scaleJobs } from "./scale.ts";

const options = yargs(process.argv.slice(2))
  .usage("npm run bench -- [options]\n\nTimes whole commands turn about, and checks the bytes of every result.")
  .options({
    patches: { type: "string", describe: "A folder with a chain; by default one with lifelike payloads is made" },
    megabytes: { type: "number", default: 1600, describe: "The size of the chain that is made" },
    peer: {
      type: "string",
      array: true,
      default: [] as string[],
      describe: "NAME=COMMAND, run as COMMAND DIR PATCH...; ratios are against the first",
    },
    runs: { type: "number", default: 5 },
    jobs: { type: "string", default: "", describe: "A regular expression for the names of the jobs to run" },
    scale: { type: "boolean", describe: "Time huge plans and many files instead" },
    releases: { type: "boolean", describe: "Publish the chain patch by patch, and count what updates fetch, instead" },
    chart: { type: "string", describe: "Write an SVG chart to this file" },
  })
  .check(
    ({ peer, runs }) =>
      (runs >= 1 && peer.every((each) => /^[^=]+=./.test(each))) || "--runs is at least 1, and --peer is NAME=COMMAND.",
  )
  .strict()
  .parseSync();

const scratch = mkdtempSync(join(tmpdir(), "zipatch-bench-"));
const wants = (name: string): boolean => new RegExp(options.jobs).test(name);
const setting: Setting = { scratch, peers: options.peer, servers: [], wants };

async function timeJobs(patches: string): Promise<void> {
  const jobs = options.scale ? await scaleJobs(setting) : await jobsFor(patches, setting);
  const results = jobs.filter(({ name }) => wants(name)).map((job): Result => ({ job, samples: [], remarks: [] }));
  for (let run = 1; run <= options.runs; run++) {
    // A job's neighbours move its time, so each run begins at another job, and every second run goes backwards.
    const first = Math.floor(((run - 1) * results.length) / options.runs);
    const rotated = [...results.slice(first), ...results.slice(0, first)];
    for (const { job, samples, remarks } of run % 2 === 0 ? rotated.reverse() : rotated) {
      warmCache(job.input ?? patches);
      job.prepare?.();
      // So that no job pays for writing out what another left in the cache. Windows has no such command.
      spawnSync("sync");
      const sample = await measure(job.command);
      const text = await job.check(sample);
      samples.push(sample);
      if (text) remarks.push({ seconds: sample.seconds, text });
      console.error(`Run ${run} of ${options.runs}: ${job.name}, ${sample.seconds.toFixed(2)} s`);
    }
  }
  console.log(
    `${cpus()[0].model}, ${availableParallelism()} cores, ${Math.round(totalmem() / 2 ** 30)} GiB, ${process.platform}, Node ${process.version}\n`,
  );
  console.log(markdownTable(results));
  if (options.chart) writeFileSync(options.chart, svgChart(results, options.peer.length + 1));
}

try {
  const patches = resolve(options.patches ?? join(scratch, "patches"));
  if (!options.patches && !options.scale) await writeChain(patches, retailLike(options.megabytes, lifelikeArchive()));
  if (options.releases) console.log(await releasesTable(patches, scratch));
  else await timeJobs(patches);
} finally {
  for (const server of setting.servers) server.close();
  rmSync(scratch, { recursive: true, force: true });
}
