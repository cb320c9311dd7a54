// A ZiPatch file does not say what it follows. A patch that the toolkit makes therefore has two digests in the body of
// its EOF_ chunk, which every applier skips: that of the build which it was made from, and that of the build it gives.
//
// A build's digest is the XOR of one digest for each file. Its first 24 bytes come from the file's content, and its last
// 8 from only its size and CRC32. A plan knows just those, so a digest that is worked out from one begins with zeros.
import { concat, fromHex, fromUtf8, startsWith, toHex, utf8 } from "@zipatch/common";

export interface BuildDigests {
  from: string;
  to: string;
  /** All programs of the build that the patch gives. Only a patch that was made from a build folder has this. */
  executables?: string[];
}

const MARK = utf8("ZPBUILD1");
const DIGEST_BYTES = 32;
export const CONTENT_DIGITS = 48;

/** The digest of a folder without files. */
export const EMPTY_BUILD = "0".repeat(2 * DIGEST_BYTES);

const isPartial = (digest: string): boolean => digest !== EMPTY_BUILD && /^0*$/.test(digest.slice(0, CONTENT_DIGITS));

const withoutContent = (digest: string): string => digest.slice(CONTENT_DIGITS).padStart(2 * DIGEST_BYTES, "0");

/** Compares as much as both digests have. */
export const isSameBuild = (a: string, b: string): boolean =>
  isPartial(a) || isPartial(b) ? withoutContent(a) === withoutContent(b) : a === b;

/** The digest of two builds in one folder, provided that they share no file. */
export function joinBuilds(a: string, b: string): string {
  const joined = (BigInt(`0x${a}`) ^ BigInt(`0x${b}`)).toString(16).padStart(2 * DIGEST_BYTES, "0");
  return isPartial(a) || isPartial(b) ? withoutContent(joined) : joined;
}

/** The programs follow the digests, as a 1 and then each path with a NUL after it. */
export function encodeBuildDigests({ from, to, executables }: BuildDigests): Uint8Array {
  const programs = executables ? `\x01${executables.map((path) => `${path}\0`).join("")}` : "";
  return concat([MARK, fromHex(from), fromHex(to), utf8(programs)]);
}

/** Gives `undefined` for the EOF_ body of a patch that something else has made. */
export function decodeBuildDigests(body: Uint8Array): BuildDigests | undefined {
  const end = MARK.length + 2 * DIGEST_BYTES;
  if (!startsWith(body, MARK) || body.length < end) return undefined;
  const digestAt = (start: number): string => toHex(body.subarray(start, start + DIGEST_BYTES));
  const paths = body[end] === 1 ? fromUtf8(body.subarray(end + 1))?.split("\0") : undefined;
  const programs = paths && { executables: paths.slice(0, -1) };
  return { from: digestAt(MARK.length), to: digestAt(MARK.length + DIGEST_BYTES), ...programs };
}
