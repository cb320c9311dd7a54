// What a few small requests show of how a server hands out a site's files.

import { invalidField, startsWith } from "@zipatch/common";
import { PATCH_MAGIC } from "@zipatch/format/internal";
import type { Probe, RequestHeaders } from "@zipatch/patch-source/internal";

type Ask = (headers: RequestHeaders) => Promise<Probe>;

/** A channel that caches may keep for longer than this delays a release noticeably. */
const MAX_CHANNEL_SECONDS = 600;
const MIN_PATCH_SECONDS = 86_400;

/** How long a shared cache may keep an answer, or `undefined` if the answer does not say. */
function lifetimeOf(answer: Probe): number | undefined {
  const directives = answer.header("cache-control") ?? "";
  if (/\b(no-cache|no-store|private)\b/i.test(directives)) return 0;
  const seconds = /\bs-maxage="?(\d+)/i.exec(directives) ?? /\bmax-age="?(\d+)/i.exec(directives);
  return seconds ? Number(seconds[1]) : undefined;
}

export function findStaleCaching(channel: Probe): string | undefined {
  const seconds = lifetimeOf(channel);
  if (seconds !== undefined && seconds <= MAX_CHANNEL_SECONDS) return undefined;
  const time = seconds === undefined ? "as long as they like" : `${seconds} s`;
  return `Caches may keep the channel for ${time}, so players get a release late. Serve it with Cache-Control: no-cache.`;
}

/** Throws if a player could not read the patch, and gives warnings for the rest. */
export async function probePatch(address: string, length: number, ask: Ask): Promise<string[]> {
  const ranged = await ask({ range: `bytes=0-${PATCH_MAGIC.length - 1}` });
  // A client also tries without a range.
  const answer = ranged.status >= 400 && ![404, 410].includes(ranged.status) ? await ask({}) : ranged;
  const refuse = (problem: string): never => {
    throw invalidField(address, problem);
  };
  if (answer.status >= 300) refuse(`the server answers ${answer.status}. Upload it, and let everyone read it.`);
  const encoding = /\b(gzip|deflate|br|zstd|compress)\b/i.exec(answer.header("content-encoding") ?? "")?.[0];
  if (encoding) refuse(`it comes with Content-Encoding ${encoding}. Serve patches without compression.`);
  if (!startsWith(answer.head, PATCH_MAGIC)) refuse("the server sends something that is no patch.");
  const range = answer.header("content-range");
  const served = range === undefined ? answer.header("content-length") : /\/(\d+)\s*$/.exec(range)?.[1];
  if (served !== undefined && Number(served) !== length)
    refuse(`it has ${served} bytes, and the channel says ${length}.`);
  // A cold cache sends a file whole once.
  const hasRanges = range !== undefined || (await ask({ range: "bytes=0-0" })).header("content-range") !== undefined;
  return [
    ...(hasRanges ? [] : ["The server ignores ranges, so players download whole patches."]),
    ...((lifetimeOf(answer) ?? 0) < MIN_PATCH_SECONDS
      ? [
          "Caches may not keep patches for long, so the origin serves most downloads. Serve them with Cache-Control: max-age=31536000, immutable.",
        ]
      : []),
  ];
}

/** The warnings that hold for all files of a host. */
export async function probeHost(ask: Ask): Promise<string[]> {
  const compressible = await ask({ range: "bytes=0-11", "accept-encoding": "gzip, br" });
  const isCompressed = /gzip|br/i.test(compressible.header("content-encoding") ?? "");
  return isCompressed
    ? ["The server compresses patches for clients that allow it, which can break ranges at a CDN. Turn that off."]
    : [];
}
