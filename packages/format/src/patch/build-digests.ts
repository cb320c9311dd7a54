// A ZiPatch file does not say what it follows. `create` therefore records two digests in the body of the
// EOF_ chunk, which every applier skips: that of the build which the patch was made from, and that of the
// build which it gives.
import { concat, fromHex, startsWith, toHex, utf8 } from "@zipatch/common";

/** Each is 64 hex digits: the XOR of one SHA-256 for each of the build's files. */
export interface BuildDigests {
  from: string;
  to: string;
}

const MARK = utf8("ZPBUILD1");
const DIGEST_BYTES = 32;

/** The digest of a folder without files. */
export const EMPTY_BUILD = "0".repeat(2 * DIGEST_BYTES);

/** The digest of two builds in one folder, provided that they share no file. */
export const joinBuilds = (a: string, b: string): string =>
  (BigInt(`0x${a}`) ^ BigInt(`0x${b}`)).toString(16).padStart(2 * DIGEST_BYTES, "0");

export const encodeBuildDigests = ({ from, to }: BuildDigests): Uint8Array =>
  concat([MARK, fromHex(from), fromHex(to)]);

/** Gives `undefined` for the EOF_ body of a patch that something else has made. */
export function decodeBuildDigests(body: Uint8Array): BuildDigests | undefined {
  if (!startsWith(body, MARK) || body.length < MARK.length + 2 * DIGEST_BYTES) return undefined;
  const digestAt = (start: number): string => toHex(body.subarray(start, start + DIGEST_BYTES));
  return { from: digestAt(MARK.length), to: digestAt(MARK.length + DIGEST_BYTES) };
}
