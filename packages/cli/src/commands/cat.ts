import { untilCancelled } from "@zipatch/common";
import { streamPlanFile } from "@zipatch/patch-source";
import { nativeCodec } from "@zipatch/workers";
import { type Action, UsageError } from "../command.ts";
import { openPlan, openSource } from "../inputs.ts";
import { writeOut } from "../terminal.ts";

const MAX_JSON_BYTES = 64 * 2 ** 20;

export const cat: Action = async ([location, path], flags, run) => {
  const plan = await openPlan(location, flags, run);
  const held: Uint8Array[] = [];
  let size = 0;
  for await (const piece of streamPlanFile(plan, path, openSource(flags, plan.patches, run), {
    ...run.options,
    codec: nativeCodec,
  })) {
    size += piece.length;
    if (!flags.json) await untilCancelled(writeOut(piece), run.signal);
    else if (size <= MAX_JSON_BYTES) held.push(piece);
    else throw new UsageError(`${path} is over 64 MiB, which is too large for --json. Leave that out.`);
  }
  return { json: { path, size, base64: Buffer.concat(held).toString("base64") }, lines: [] };
};
