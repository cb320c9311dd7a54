import { stat } from "node:fs/promises";
import { invalidField, isUrl, withIo, wrongArgument } from "@zipatch/common";
import type { BlockDigests } from "@zipatch/format/internal";
import {
  FilePatchSource,
  fileNameOf,
  type HttpOptions,
  HttpPatchSource,
  type HttpRun,
  httpFor,
  MemoryPatchSource,
  type PatchSource,
  parseUrl,
  streamFile,
  streamLocation,
  TRIES_BEFORE_NEXT_SERVER,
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
  /** @internal The URLs of copies, which are tried before its own. */
  mirrorUrls?: readonly string[];
  /** @internal Gets the digest of a patch at a URL, which is read only once. */
  onSha256?: (digest: string) => void;
}

/** A patch: a path, an HTTP URL, or one of those or its bytes under a name. */
export type PatchInput = string | (Promised & ({ path: string } | { url: string } | { bytes: Uint8Array }));

export interface OpenedPatch extends Promised {
  /** Reading it again would cost a download, so its segments are hashed during the first read. */
  isRemote: boolean;
  path?: string;
  /** For a copy on a mirror: that server, and the next place to try. */
  mirror?: { origin: string; next: OpenedPatch };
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

export async function openPatch(input: PatchInput, run: HttpRun): Promise<OpenedPatch> {
  const patch = describeInput(input);
  const { name, sha1 } = patch;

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
      open: () => streamFile(patch.path, run),
      sourceFor: () => new FilePatchSource(() => patch.path, [{ name }]),
      async checkUnchanged() {
        const { size, mtimeMs } = await inspect();
        if (size !== before.size || mtimeMs !== before.mtimeMs) {
          throw invalidField(name, "it changed during the build.");
        }
      },
    };
  }
  const openUrl = (url: string, settings: HttpOptions): OpenedPatch => ({
    name,
    length: patch.length,
    sha1,
    onSha256: patch.onSha256,
    isRemote: true,
    open: () => streamLocation(url, run, { ...settings, length: patch.length, mustBePatch: true }),
    sourceFor: (length) => new HttpPatchSource(() => url, [{ name, length }], settings),
  });
  return (patch.mirrorUrls ?? []).reduceRight(
    (next, url) => ({
      ...openUrl(url, { ...run.options.http, tries: TRIES_BEFORE_NEXT_SERVER }),
      mirror: { origin: parseUrl(url).origin, next },
    }),
    openUrl(patch.url, httpFor(patch, run.options.http)),
  );
}
