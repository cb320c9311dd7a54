import { setImmediate as nextTurn } from "node:timers/promises";
import { throwIfCancelled } from "@zipatch/common";

/** Steps on the disk's cache never wait, so signals and timers are given a turn this often. */
const STEPS_PER_TURN = 256;

export async function pace(step: number, signal: AbortSignal | undefined): Promise<void> {
  if (step % STEPS_PER_TURN === STEPS_PER_TURN - 1) await nextTurn();
  throwIfCancelled(signal);
}
