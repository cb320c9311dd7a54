import { basename } from "node:path";
import { isUrl, startsWith, sumOf } from "@zipatch/common";
import {
  type ChunkRecord,
  PATCH_MAGIC,
  type PlanSummary,
  readChunks,
  summarizePlanInSteps,
} from "@zipatch/format/internal";
import { parseUrl, peek, streamLocation } from "@zipatch/patch-source/internal";
import { renderPlanPageInSteps } from "@zipatch/plan-builder/internal";
import { nativeCodec } from "@zipatch/workers";
import { type Action, type CommandRun, type Report, UsageError } from "../command.ts";
import { openPlanOrGame, writePage } from "../inputs.ts";
import type { Flags } from "../options.ts";
import { count, size, table } from "../terminal.ts";
import { inspectChannel } from "./inspect-channel.ts";

export function describeSavings({ survivingBytes, patchBytes, bytesSaved }: PlanSummary): string {
  const saving = patchBytes === undefined ? "" : ` of ${size(patchBytes)}, which saves ${size(bytesSaved)}`;
  return `A new install fetches ${size(survivingBytes)}${saving}.`;
}

/** A chunk's fields, with the size of a payload in its place. */
function fieldsOf({ chunk }: ChunkRecord): Record<string, unknown> {
  if (chunk.type === "addFile") {
    return { ...chunk, blocks: chunk.blocks.length, length: sumOf(chunk.blocks, (block) => block.size) };
  }
  if (!("data" in chunk)) return chunk;
  const { data, ...fields } = chunk;
  return { ...fields, length: data.length };
}

async function inspectPatch(location: string, name: string, flags: Flags, run: CommandRun): Promise<Report> {
  if (flags.html !== undefined) throw new UsageError(`--html shows a plan, and ${name} is a patch.`);
  const chunks: object[] = [];
  const lines: string[] = [];
  const stream = streamLocation(location, run);
  for await (const record of readChunks(stream, { name, crc32: nativeCodec.crc32, signal: run.signal })) {
    const { index, tag, offset } = record;
    const { type, ...fields } = fieldsOf(record);
    const show = (value: unknown): string =>
      typeof value === "object" ? Object.values(value ?? {}).join(",") : String(value);
    const details = Object.entries(fields).map(([key, value]) => `${key}=${show(value)}`);
    chunks.push({ index, tag, patchOffset: offset, type, ...fields });
    lines.push([String(index).padStart(6), String(offset).padStart(11), tag, type, ...details].join("  "));
  }
  return {
    json: { kind: "patch", name, chunks },
    lines: [...lines, `${name}: ${count(chunks.length, "chunk")}, all intact.`],
  };
}

async function inspectPlan(location: string, name: string, flags: Flags, run: CommandRun): Promise<Report> {
  const plan = await openPlanOrGame(location, flags, run);
  if ("bytes" in plan) return inspectChannel(location, plan, flags, run);
  const summary = await run.complete(summarizePlanInSteps(plan));
  const { repository, versionFile, baseVersion, signed, imported, fsOps } = plan;
  const json = { kind: imported ? "index" : "plan", repository, versionFile, baseVersion, signed, ...summary, fsOps };
  if (flags.html !== undefined) {
    await writePage(flags.html, location, await run.complete(renderPlanPageInSteps(plan, name)), run);
    return { json: { ...json, html: flags.html }, lines: [`Wrote ${flags.html}.`, describeSavings(summary)] };
  }
  const checked = flags.trust ? "signed by the trusted key" : "signed (--trust checks by whom)";
  const signature = signed ? checked : "not signed";
  const facts = [
    repository && `repository ${repository}`,
    versionFile && `version file ${versionFile}`,
    baseVersion && `base ${baseVersion}`,
  ];
  const lines = [
    `${name}: ${[imported ? "XIVLauncher index" : "plan", ...facts, signature].filter(Boolean).join(", ")}`,
    "",
    ...table([
      ["Patch", "Size", "Survives"],
      ...summary.patches.map((each) => [each.name, size(each.length), size(each.survivingBytes)]),
    ]),
    "",
    ...table([
      ["File", "Size", "Regions"],
      ...summary.targets.map((each) => [each.path, `${each.whole ? "" : ">= "}${size(each.size)}`, each.regions]),
    ]),
    "",
    describeSavings(summary),
  ];
  return { json, lines };
}

export const inspect: Action = async ([location], flags, run) => {
  const name = basename(isUrl(location) ? parseUrl(location).pathname : location);
  const isPatch = startsWith((await peek(location, run, { mayBeCompressed: true })).head, PATCH_MAGIC);
  return (isPatch ? inspectPatch : inspectPlan)(location, name, flags, run);
};
