import { createInterface } from "node:readline";
import { messageOf } from "@zipatch/common";
import { parseJsonObject } from "@zipatch/format/internal";
import type { RateLimit } from "@zipatch/patch-source/internal";

interface Controls {
  pause(): void;
  rateLimit: RateLimit;
  warn(message: string): void;
}

function obey(line: string, { pause, rateLimit }: Controls): void {
  const { type, bytesPerSecond } = parseJsonObject(line) ?? {};
  const isRate = bytesPerSecond === null || (typeof bytesPerSecond === "number" && bytesPerSecond > 0);
  if (type === "pause") pause();
  else if (type === "limit" && isRate) rateLimit.bytesPerSecond = bytesPerSecond;
  else if (type === "limit") throw new Error("its bytesPerSecond is neither a number above 0 nor null");
  else throw new Error('it is not a JSON object with the type "pause" or "limit"');
}

/** Carries out `--control json`. The end of the input is a pause, so a launcher that dies leaves nothing running. */
export function listenForControl(controls: Controls): void {
  const lines = createInterface({ input: process.stdin });
  lines.on("error", controls.pause).on("close", controls.pause);
  lines.on("line", (line) => {
    try {
      // Some runtimes begin a text stream with a byte-order mark, which `trim` removes too.
      if (line.trim() !== "") obey(line.trim(), controls);
    } catch (error) {
      controls.warn(`A line of --control is ignored: ${messageOf(error)}.`);
    }
  });
}
