import { stat } from "node:fs/promises";
import { invalidField, isUrl, withIo, wrongArgument } from "@zipatch/common";
import type { BlockDigests } from "@zipatch/format/internal";
import {
  FilePatchSource,
  fileNameOf,
  type HttpOptions,
  HttpPatchSource,
  MemoryPatchSource,
  type PatchSource,
  streamFile,
  streamUrl,
} from "@zipatch/patch-source/internal";

/** What a patch list promises of a patch. A row of `parsePatchList` fits. */
interface Promised {
  name: string;
  length?: number;
  sha1?: BlockDigests;
  /** The version after it. */
  version?: string;
  repository?: string;
  /** @internal Its URL is not the user's choice, and so gets none of the user's headers. */
  isForeign?: boolean;
}

/** A patch: a path, an HTTP URL, or one of those or its bytes under a name. */
export type PatchInput = string | (Promised & ({ path: string } | { url: string } | { bytes: Uint8Array }));

export interface OpenedPatch extends Promised {
  /** A second read of it costs a download, so its parcels are hashed during the first. */
  isRemote: boolean;
  path?: string;
  open(): AsyncIterator<Uint8Array> | Iterator<Uint8Array>;
  /** A source that has it as patch 0. */
  sourceFor(length: number): PatchSource;
  /** Throws if it is no longer what was streamed. */
  checkUnchanged?(): Promise<void>;
}

export function describeInput(input: PatchInput): Exclude<PatchInput, string> {
  if (typeof input !== "string") {
    const hasPlace = typeof input?.name === "string" && ("path" in input || "url" in input || "bytes" in input);
    if (!hasPlace) throw wrongArgument("patch", "a path, a URL, or a name with a path, url or bytes", input);
    return input;
  }
  return isUrl(input) ? { name: fileNameOf(input), url: input } : { name: fileNameOf(input), path: input };
}

export async function openPatch(input: PatchInput, given: HttpOptions, signal?: AbortSignal): Promise<OpenedPatch> {
  const patch = describeInput(input);
  const { name, sha1 } = patch;
  const http = patch.isForeign ? { ...given, headers: undefined } : given;
  const checkLength = (length: number): number => {
    if (length === (patch.length ?? length)) return length;
    throw invalidField(name, `it has ${length} bytes, and its list says ${patch.length}. Download it again.`);
  };
  if ("bytes" in patch) {
    const length = checkLength(patch.bytes.length);
    const open = () => [patch.bytes].values();
    return { name, length, sha1, isRemote: false, open, sourceFor: () => new MemoryPatchSource([patch.bytes]) };
  }
  if ("path" in patch) {
    const inspect = () => withIo("open", patch.path, () => stat(patch.path));
    const before = await inspect();
    if (!before.isFile()) throw invalidField(patch.path, "it is not a file, and a patch is read more than once.");
    return {
      name,
      length: checkLength(before.size),
      sha1,
      isRemote: false,
      path: patch.path,
      open: () => streamFile(patch.path),
      sourceFor: () => new FilePatchSource(() => patch.path, [{ name }]),
      async checkUnchanged() {
        const { size, mtimeMs } = await inspect();
        if (size !== before.size || mtimeMs !== before.mtimeMs) {
          throw invalidField(name, "it changed during the build.");
        }
      },
    };
  }
  return {
    name,
    length: patch.length,
    sha1,
    isRemote: true,
    open: () => streamUrl(patch.url, { ...http, signal, length: patch.length, mustBePatch: true }),
    sourceFor: (length) => new HttpPatchSource(() => patch.url, [{ name, length }], http),
  };
}
