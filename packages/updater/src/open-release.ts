import { badSignature, invalidField, LIMITS, looksLikeChannel, ZiPatchError } from "@zipatch/format/internal";
import { decodeFrom, loadAtMost, loadBytes, Site, withNodeFetch } from "@zipatch/patch-source/internal";
import { channelRelease } from "./channel-release.ts";
import type { UpdaterOptions } from "./options.ts";
import type { Release } from "./release.ts";

/** Reads `from` with one request, and recognises it by its content. */
export async function openRelease(options: UpdaterOptions, signal: AbortSignal | undefined): Promise<Release> {
  const { from, trust, sources = [] } = options;
  const http = withNodeFetch(options.http ?? {});
  const site = new Site(from, sources, http);
  if (trust !== undefined) {
    const bytes = options.content ?? (await loadAtMost(from, LIMITS.channelBytes, { ...http, signal }));
    return decodeFrom(from, () => {
      if (!bytes) throw badSignature("This is too large to be a channel");
      return channelRelease(bytes, from, [trust].flat(), site);
    });
  }
  const bytes = options.content ?? (await loadBytes(from, LIMITS.listBytes, { ...http, signal }));
  return decodeFrom(from, () => {
    if (!looksLikeChannel(bytes)) throw invalidField("from", "it is no channel. For one plan, use `zipatch apply`.");
    throw new ZiPatchError("BadSignature", "A channel needs its publisher's public key. Give it with --trust.", {});
  });
}
