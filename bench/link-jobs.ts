import { join } from "node:path";
import { type Link, serveFolder } from "../examples/range-server.ts";
import { installJob, type Job, type PlannedChain, planChain, type Setting } from "./job.ts";
import { stripes, writeChain } from "./make-chain.ts";
import { type Sample, ZIPATCH } from "./measure.ts";

const MIB = 2 ** 20;
const SLOW_LINK = { latency: 50, bytesPerSecond: 25 * MIB };
const DISTANT_LINK = { latency: 250, bytesPerSecond: 60 * MIB };

async function linkJob(
  title: string,
  chain: PlannedChain,
  link: Required<Link>,
  { scratch, servers }: Setting,
): Promise<Job> {
  const server = await serveFolder(chain.folder, link);
  servers.push(server);
  const out = join(scratch, "out");
  const name = `${title}, ${link.latency} ms and ${link.bytesPerSecond / MIB} MiB/s`;
  const command = [...ZIPATCH, "apply", chain.plan, "--dir", out, "--source", server.url, "--json"];
  const job = installJob(name, command, out, chain.expected);
  const check = async (sample: Sample): Promise<string> => {
    await job.check(sample);
    const { bytesFetched, requests } = JSON.parse(sample.stdout);
    const use = (100 * chain.survivingBytes) / sample.seconds / link.bytesPerSecond;
    const excess = bytesFetched / chain.survivingBytes;
    return `${use.toFixed(0)}% of the link, ${requests} requests, ${excess.toFixed(3)} × the surviving bytes`;
  };
  return { ...job, check, standsAlone: true };
}

/** How much of a limited link an update uses, counting only bytes that survive. */
export async function linkJobs(chain: PlannedChain, setting: Setting): Promise<Job[]> {
  const striped = join(setting.scratch, "stripes");
  await writeChain(striped, stripes());
  return [
    await linkJob("apply stripes", await planChain(striped, striped), SLOW_LINK, setting),
    await linkJob("apply", chain, DISTANT_LINK, setting),
  ];
}
