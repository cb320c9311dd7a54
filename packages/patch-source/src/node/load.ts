import zlib from "node:zlib";
import { LIMITS, type Run, withErrorContext, withRun } from "@zipatch/common";
import {
  decodePlanInSteps,
  decodeSignedPlan,
  type ListedPatch,
  type Plan,
  parsePatchList,
} from "@zipatch/format/internal";
import type { HttpOptions } from "../http/options.ts";
import { describeLocation } from "./locations.ts";
import { decodeOrReload, type LoadedFile, loadUnsigned } from "./small-files.ts";
import type { HttpRun } from "./stream.ts";

export interface LoadOptions extends HttpOptions {
  signal?: AbortSignal;
  onWarning?: (message: string) => void;
}

/** Puts the location in front of whatever `decode` throws. */
export const decodeFrom = <T>(location: string, decode: () => T | Promise<T>): Promise<T> =>
  withErrorContext(describeLocation(location), decode);

type Trust = string | readonly string[];

/** Decodes a plan or an index, which must be signed if there are keys to `trust`. */
export const decodePlanWith = (bytes: Uint8Array, trust: Trust | undefined, run: Run): Promise<Plan> =>
  trust === undefined ? run.complete(decodePlanInSteps(bytes, zlib)) : decodeSignedPlan(bytes, trust, run);

export function readPlanAt(
  location: string,
  trust: Trust | undefined,
  run: HttpRun,
  first?: LoadedFile,
): Promise<Plan> {
  const load = (): Promise<LoadedFile> => loadUnsigned(location, LIMITS.planBytes, run);
  return decodeOrReload(location, load, ({ bytes }) => decodePlanWith(bytes, trust, run), first);
}

/** Reads and checks a plan, or an XIVLauncher index, from a path or a URL. `trust` is one or more public keys in PEM. */
export function loadPlan(
  location: string,
  options: LoadOptions & { trust?: string | readonly string[] } = {},
): Promise<Plan> {
  return withRun({ location, options }, (run) =>
    readPlanAt(location, run.options.trust, run.child({ http: run.options })),
  );
}

export function readListAt(location: string, run: HttpRun): Promise<ListedPatch[]> {
  const load = (): Promise<LoadedFile> => loadUnsigned(location, LIMITS.listBytes, run);
  return decodeOrReload(location, load, ({ bytes }) => parsePatchList(bytes));
}

/** Reads a patch list from a path or a URL. */
export function loadPatchList(location: string, options: LoadOptions = {}): Promise<ListedPatch[]> {
  return withRun({ location, options }, (run) => readListAt(location, run.child({ http: run.options })));
}
