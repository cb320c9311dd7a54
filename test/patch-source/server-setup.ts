import { IndexApplier, MemoryInstall } from "@zipatch/index-applier";
import { expect } from "vitest";
import { sampleChain } from "../support/chains.ts";
import { describeGame, describeTree } from "../support/folders.ts";
import { usual } from "../support/server.ts";

export const chain = sampleChain(2);
export const chainBytes = chain.patches.reduce((sum, { bytes }) => sum + bytes.length, 0);
export const QUICK = { retryDelay: 2, timeout: 5 };
export const PAGE = Buffer.from("<html>Please log in</html>");
export const plan = await chain.plan();

export async function applyFrom(source, of = chain, itsPlan = plan) {
  const install = new MemoryInstall();
  const warnings = [];
  const result = await new IndexApplier(source, install).execute(itsPlan, { onWarning: (text) => warnings.push(text) });
  expect(describeGame(install)).toEqual(describeTree(of.after()));
  return { ...result, warnings };
}

export const changed = (asked, change) => ({ ...usual(asked), ...change });
export const garbled = (file) => file.map((byte, index) => (index % 5000 === 2500 ? ~byte : byte));
