import { checkArguments, decodeText, invalidField, isUrl, LIMITS, requireInteger, ZiPatchError } from "@zipatch/common";
import { repositoryOfExpansion, repositoryOfId } from "../game/repositories.ts";
import { parseRetailVersion } from "../game/versions.ts";

/** SHA-1 digests of a file's consecutive blocks, in hexadecimal. */
export interface BlockDigests {
  blockSize: number;
  digests: string[];
}

/** One row of a patch list. */
export interface ListedPatch {
  name: string;
  url: string;
  length: number;
  version: string;
  /** The bytes of its repository's files once it is applied, version files aside. */
  installedSize?: number;
  /** `boot`, `game` or `exN`, or the URL's folder where that is not known. */
  repository: string;
  /** Boot rows have none. */
  sha1?: BlockDigests;
}

export interface PatchList {
  rows: ListedPatch[];
  /** The version that the server was asked about, if the list's header has it. */
  askedFor?: { repository: string; version: string };
}

/** A multipart boundary or header, or nothing at all. */
const NOT_A_ROW = /^(--|[A-Za-z][\w-]*:( |$)|HTTP\/|#|$)/;

/** The repository that the folders of a patch's address name, or else the last of them. */
export function repositoryOfFolders(folders: string[]): string {
  const last = folders.at(-1) ?? "";
  const byId = /^[0-9a-f]{8}$/i.test(last) ? repositoryOfId(Number.parseInt(last, 16)) : undefined;
  const byName = folders.findLast((folder) => /^(boot|game|ex\d+)$/.test(folder));
  return byId ?? (byName === "ex0" ? "game" : byName) ?? last;
}

function parseDigests(fields: string[], length: number): BlockDigests {
  const algorithm = fields[0].toLowerCase();
  const blockSize = Number(fields[1]);
  const digests = fields[2].toLowerCase().replace(/^"|"$/g, "").split(",");
  if (algorithm !== "sha1") throw new Error(`"${fields[0]}" is not sha1`);
  if (!/^[1-9]\d{0,14}$/.test(fields[1])) throw new Error(`"${fields[1]}" is not a block size`);
  if (!digests.every((digest) => /^[0-9a-f]{40}$/.test(digest))) throw new Error("a digest is not 40 hex digits");
  const blocks = Math.ceil(length / blockSize);
  if (digests.length !== blocks) throw new Error(`it has ${digests.length} digests for ${blocks} blocks`);
  return { blockSize, digests };
}

function parseRow(line: string): ListedPatch {
  const fields = line.split(line.includes("\t") ? /\s*\t\s*/ : /\s+/);
  if (fields.length !== 6 && fields.length !== 9) throw new Error(`it has ${fields.length} fields, not 6 or 9`);
  if (!/^\d{1,15}$/.test(fields[0])) throw new Error(`"${fields[0]}" is not a length`);
  const length = Number(fields[0]);
  const url = fields[fields.length - 1];
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) throw new Error("it does not end in an HTTP URL");
  const folders = new URL(url).pathname.split("/");
  const name = decodeURIComponent(folders.pop() ?? "");
  if (!/^[^/\\:\0]*[^/\\:\0.]$/.test(name)) throw new Error("its URL does not end in a file name");
  const installedSize = /^\d{1,15}$/.test(fields[1]) ? Number(fields[1]) : undefined;
  const row = { name, url, length, installedSize, version: fields[4], repository: repositoryOfFolders(folders) };
  if (fields.length === 6) return row;
  // Taiwan's launcher has the expansion's number, an x and eight hex digits in place of the digests.
  const isOfTaiwan = /^\d{1,4}$/.test(fields[5]) && fields[6].toLowerCase() === "x";
  if (isOfTaiwan) return { ...row, repository: repositoryOfExpansion(Number(fields[5])) };
  return { ...row, sha1: parseDigests(fields.slice(5, 8), length) };
}

/**
 * Refuses a multipart list without its closing boundary. If it was cut after a row, it would pass for a shorter list.
 */
function refuseUnclosed(lines: readonly string[]): void {
  const opening = lines.find((line) => line.startsWith("--") || !NOT_A_ROW.test(line));
  if (!opening?.startsWith("--") || opening.length === 2) return;
  const isClosed = lines.includes(`${opening}--`) || (opening.length > 4 && opening.endsWith("--"));
  if (!isClosed) {
    throw invalidField("patch list", "it is cut short, since its closing boundary is missing. Get it again.");
  }
}

function findAskedFor(lines: readonly string[]): PatchList["askedFor"] {
  const header = /^Content-Location:.*?([0-9a-f]{8})\/metainfo\/[D]?([^/]+)\.http$/im.exec(lines.join("\n"));
  const repository = header ? repositoryOfId(Number.parseInt(header[1], 16)) : undefined;
  return header && repository && parseRetailVersion(header[2]) ? { repository, version: header[2] } : undefined;
}

export function readPatchList(list: Uint8Array | string): PatchList {
  const text = typeof list === "string" ? list : decodeText(list);
  const lines = text.split(/\r*\n|\r/).map((line) => line.replaceAll("\x1a", "").trim());
  refuseUnclosed(lines);
  const rows = lines.flatMap((line, index) => {
    try {
      return NOT_A_ROW.test(line) ? [] : [parseRow(line)];
    } catch (error) {
      throw invalidField("patch list", `line ${index + 1} is not a row, because ${(error as Error).message}.`);
    }
  });
  return { rows, askedFor: findAskedFor(lines) };
}

/** Reads a version server's patch list, in UTF-8 or UTF-16, with any line ends, wrapped in multipart or not. */
export function parsePatchList(list: Uint8Array | string): ListedPatch[] {
  checkArguments({ listText: list });
  return readPatchList(list).rows;
}

/** For a row that a caller has put together. */
export function checkListedPatch(row: ListedPatch, index: number): ListedPatch {
  const context = `row ${index + 1} of the patch list`;
  const texts = [row?.name, row?.url, row?.version, row?.repository];
  if (!texts.every((text) => typeof text === "string" && text !== "") || !isUrl(row.url)) {
    throw invalidField(context, "it lacks a name, an HTTP URL, a version or a repository.");
  }
  requireInteger(`length in ${context}`, row.length, 0, LIMITS.patchBytes);
  if (!row.sha1) return { ...row };
  try {
    return { ...row, sha1: parseDigests(["sha1", String(row.sha1.blockSize), String(row.sha1.digests)], row.length) };
  } catch (error) {
    throw invalidField(context, `${(error as Error).message}.`);
  }
}

/** The error for the first digest in `actual` that is not the list's. They are those of the blocks from `firstBlock` on. */
export function findSha1Mismatch(
  name: string,
  { blockSize, digests }: BlockDigests,
  actual: readonly string[],
  firstBlock = 0,
): ZiPatchError | undefined {
  const bad = actual.findIndex((digest, index) => digest !== digests[firstBlock + index]);
  if (bad < 0) return undefined;
  const block = firstBlock + bad;
  const fields = { tag: "SHA-1", expected: digests[block], actual: actual[bad] };
  const place = `${name}, block ${block} at offset ${block * blockSize}`;
  const message = `${place}: The SHA-1 is ${fields.actual}, and the list has ${fields.expected}. Get the patch or the list again.`;
  return new ZiPatchError("ChecksumMismatch", message, fields);
}

/** Tells a list, even a faulty one, from other files by its first bytes. */
export function looksLikePatchList(head: Uint8Array): boolean {
  return /^\s*(--[\w-]+\s*$|X-Patch-Length:|\d+[ \t]+\d+[ \t]+\d+[ \t])/im.test(decodeText(head));
}

/** The rows of one repository. The name may be left out where the list has only one. */
export function selectRepository(list: readonly ListedPatch[], repository?: string): ListedPatch[] {
  checkArguments({ list });
  const names = [...new Set(list.map((row) => row.repository))];
  if (names.length === 0) throw invalidField("patch list", "it has no patches.");
  if (repository === undefined ? names.length > 1 : !names.includes(repository)) {
    const wanted = repository === undefined ? "" : `, not of ${repository}`;
    throw invalidField("patch list", `it has patches of ${names.join(", ")}${wanted}. Choose with --repository.`);
  }
  return list.filter((row) => row.repository === (repository ?? names[0]));
}
