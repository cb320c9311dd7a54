// What a spinning disk would make of a command. strace counts its jumps, and a model turns those into time.
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expectEqual, filesIn, installJob, type Job, type PlannedChain, peerCommand, type Setting } from "./job.ts";
import { measure, ZIPATCH } from "./measure.ts";

const DISK = { bytesPerSecond: 120e6, secondsPerJump: 0.012 };

/** An access that begins no further than this after the end of the last one is no jump. */
const NEAR_BYTES = 2 ** 20;

const works = (program: string, ...args: string[]): boolean => spawnSync(program, args).status === 0;

/** Counts the jumps of all threads together, in the order in which their calls ended. */
function countJumps(trace: string, folder: string): { jumps: number; bytes: number } {
  const begun = new Map<string, string>();
  const counts = { jumps: 0, bytes: 0 };
  let last = { path: "", end: 0 };
  for (const line of trace.split("\n")) {
    const [thread] = line.split(" ");
    const call = line.includes("resumed>") ? begun.get(thread) + line.replace(/^.*?resumed>/, "") : line;
    if (line.endsWith("<unfinished ...>")) begun.set(thread, line.replace(" <unfinished ...>", ""));
    const [, path, offset, length] = /\(\d+<([^>]*)>.*, (\d+)\) += (\d+)$/.exec(call) ?? [];
    if (!path?.startsWith(folder) || path.includes(".zipatch")) continue;
    const gap = Number(offset) - last.end;
    if (path !== last.path || gap < 0 || gap > NEAR_BYTES) counts.jumps++;
    counts.bytes += Number(length);
    last = { path, end: Number(offset) + Number(length) };
  }
  return counts;
}

/** The job under strace. Its time means little, and its remark has the jumps. */
function traced(job: Job, call: "pread64" | "pwrite64", folder: string, scratch: string): Job {
  const trace = join(scratch, "trace");
  return {
    ...job,
    name: `jumps of ${job.name}`,
    command: ["strace", "-f", "--seccomp-bpf", "-y", "-s", "0", "-e", `trace=${call}`, "-o", trace, ...job.command],
    standsAlone: true,
    async check(sample) {
      await job.check(sample);
      const { jumps, bytes } = countJumps(readFileSync(trace, "utf8"), folder);
      const seconds = (count: number): number => bytes / DISK.bytesPerSecond + count * DISK.secondsPerJump;
      const ratio = (seconds(jumps) / seconds(filesIn(folder).length)).toFixed(2);
      return `${jumps} jumps${call === "pread64" ? `, ${ratio} × the modelled time of reading each file once` : ""}`;
    },
  };
}

/** The job with nothing of a folder in the system's cache. GNU dd can drop single files, and needs no privilege for it. */
function cold(job: Job, folder: string): Job {
  const prepare = (): void => {
    job.prepare?.();
    spawnSync("sync");
    for (const file of filesIn(folder)) execFileSync("dd", [`if=${file}`, "iflag=nocache", "count=0", "status=none"]);
  };
  return { ...job, name: `${job.name}, cold cache`, standsAlone: true, prepare };
}

/** An update by the last patch alone, and the same by the first peer. */
async function smallUpdates(
  chain: PlannedChain,
  channel: string[],
  folder: string,
  { scratch, peers }: Setting,
): Promise<Job[]> {
  const [older, root] = [join(scratch, "older"), join(scratch, "root")];
  const install = join(root, folder);
  await measure([...ZIPATCH, "patch", ...chain.files.slice(0, -1), "--dir", older, "--no-sync"]);
  const prepare = (): void => {
    rmSync(root, { recursive: true, force: true });
    cpSync(older, install, { recursive: true });
  };
  const ours = { name: "a small update", command: [...ZIPATCH, "update", ...channel, "--dir", root] };
  const others = peers.slice(0, 1).map((peer) => peerCommand(peer, chain.files.slice(-1), install));
  return [ours, ...others.map(({ name, command }) => ({ name: `a small update by ${name}`, command }))].map(
    ({ name, command }) =>
      traced({ ...installJob(name, command, install, chain.expected), prepare }, "pwrite64", install, scratch),
  );
}

/** `channel` has the arguments that name the chain's channel, and `folder` is where its repository lies in a root. */
export async function diskJobs(
  chain: PlannedChain,
  channel: string[],
  folder: string,
  setting: Setting,
): Promise<Job[]> {
  const root = join(setting.scratch, "verified");
  const verify: Job = {
    name: "verify from a channel",
    input: root,
    command: [...ZIPATCH, "verify", ...channel, "--dir", root, "--json"],
    check: async (sample) => expectEqual("The verdict", JSON.parse(sample.stdout).isClean, true),
  };
  await measure([...ZIPATCH, "update", ...channel, "--dir", root, "--no-sync"]);
  const canTrace = works("strace", "-f", "--seccomp-bpf", "-e", "trace=pread64", "true");
  const wantsSmall = canTrace && chain.files.length > 1 && setting.wants("jumps of a small update");
  return [
    verify,
    ...(works("dd", `if=${chain.plan}`, "iflag=nocache", "count=0") ? [cold(verify, root)] : []),
    ...(canTrace ? [traced(verify, "pread64", root, setting.scratch)] : []),
    ...(wantsSmall ? await smallUpdates(chain, channel, folder, setting) : []),
  ];
}
