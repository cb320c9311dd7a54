import { hex, ZiPatchError } from "@zipatch/common";

/** Names a .dat or .index file. */
export interface SqpackId {
  main: number;
  sub: number;
  file: number;
}

export type SqpackKind = "dat" | "index";

/** In the order of their numbers in a patch. */
export const PLATFORMS = ["win32", "ps3", "ps4"] as const;
export type Platform = (typeof PLATFORMS)[number];

/** SqPack commands count in units of this many bytes. */
export const UNIT = 128;
export const SQPACK_HEADER_BYTES = 1024;
/** Only this much of an empty block is not zeros. */
export const EMPTY_BLOCK_HEAD_BYTES = 16;

export function emptyBlockHead(units: number): Uint8Array {
  const head = new DataView(new ArrayBuffer(EMPTY_BLOCK_HEAD_BYTES));
  head.setUint32(0, UNIT, true);
  head.setUint32(12, units - 1, true);
  return new Uint8Array(head.buffer);
}

const expansionFolder = (expansion: number): string => (expansion === 0 ? "ffxiv" : `ex${expansion}`);

export function sqpackPath({ main, sub, file }: SqpackId, kind: SqpackKind, platform: number): string {
  if (!PLATFORMS[platform]) {
    const message = `Platform ${platform} is none of ${PLATFORMS.join(", ")}, so its files have no name.`;
    throw new ZiPatchError("UnsupportedPlatform", message, { platform });
  }
  const number = kind === "index" && file === 0 ? "" : file;
  return `sqpack/${expansionFolder(sub >> 8)}/${hex(main, 2)}${hex(sub, 4)}.${PLATFORMS[platform]}.${kind}${number}`;
}

/** The inverse of `sqpackPath`, for a path that it can give. */
export function parseSqpackPath(path: string): { id: SqpackId; kind: SqpackKind; platform: number } | undefined {
  const match = /\/([0-9a-f]{2,4})([0-9a-f]{4})\.(win32|ps3|ps4)\.(dat|index)(\d{0,9})$/.exec(path.toLowerCase());
  if (!match) return undefined;
  const id = { main: Number.parseInt(match[1], 16), sub: Number.parseInt(match[2], 16), file: Number(match[5]) };
  const kind = match[4] as SqpackKind;
  const platform = PLATFORMS.indexOf(match[3] as Platform);
  return sqpackPath(id, kind, platform) === path.toLowerCase() ? { id, kind, platform } : undefined;
}

/** The platform that an archive's name is for. */
export function platformOfArchive(path: string): string | undefined {
  return /(?:^|\/)[0-9a-f]{6,8}\.(win32|ps3|ps4)\.(?:dat|index)\d*$/i.exec(path)?.[1].toLowerCase();
}

/** The folders whose files RemoveAll deletes. */
export function foldersOfExpansion(expansion: number): string[] {
  return ["sqpack", "movie"].map((top) => `${top}/${expansionFolder(expansion)}`);
}

export const survivesRemoveAll = (name: string): boolean => /(\.var|0000[0-3]\.bk2)$/i.test(name);
