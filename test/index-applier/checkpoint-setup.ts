import { decodeCheckpoint, encodeCheckpoint, MemoryInstall } from "@zipatch/index-applier";
import { expect } from "vitest";

export const copyOf = (install) =>
  new MemoryInstall([...install.snapshot()].filter(([name]) => !name.startsWith(".zipatch")));

/** Runs `work` with a sink, and gives each checkpoint with the install as `capture` saw it then. */
export async function record(install, work, { capture = copyOf, ...sink } = {}) {
  const stops = [];
  await work({
    policy: "flush",
    ...sink,
    record: (checkpoint) =>
      void stops.push({ checkpoint: decodeCheckpoint(encodeCheckpoint(checkpoint)), install: capture(install) }),
  });
  return stops;
}

export const noWarning = { onWarning: (message) => expect.fail(message) };
