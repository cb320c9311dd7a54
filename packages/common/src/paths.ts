import { utf8 } from "./bytes.ts";
import { invalidField, ZiPatchError } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/** The folder in an install that holds work in progress. */
export const STATE_FOLDER = ".zipatch";

const DEVICE_NAME = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)/i;
// Windows drops dots and spaces from the end of a name, and knows a long name by a short one too.
const STATE_FOLDER_NAME = /^(\.zipatch|zipatc~\d)[. ]*$/i;
const DOTS_AND_SPACES = /^[. ]+$/;

export function unsafePath(path: string, reason: string): ZiPatchError<"UnsafeTargetPath"> {
  return new ZiPatchError("UnsafeTargetPath", `The path "${path}" is not safe: ${reason}.`, { path });
}

function hazardOf(path: string, parts: string[]): string | undefined {
  if (/^[/\\]/.test(path)) return "it is absolute";
  if (path.includes(":")) return "it has a drive letter or a colon";
  if (path.includes("\0")) return "it has a NUL inside";
  if (parts.some((part) => DOTS_AND_SPACES.test(part))) return "it may climb out of the install";
  if (parts.some((part) => DEVICE_NAME.test(part))) return "Windows takes it for a device";
  if (STATE_FOLDER_NAME.test(parts[0] ?? "")) return `${STATE_FOLDER} is the applier's own folder`;
  return undefined;
}

/** The path with `/` between its parts and nothing redundant. The install itself is "". */
export function safeFolderPath(path: string): string {
  // No UTF-16 unit takes more than three bytes, so a short path need not be encoded.
  if (path.length * 3 > LIMITS.pathBytes && utf8(path).length > LIMITS.pathBytes) {
    throw invalidField("path", `"${path.slice(0, 40)}…" is longer than ${LIMITS.pathBytes} bytes.`);
  }
  if (/\p{Surrogate}/u.test(path)) throw invalidField("path", `"${path}" is not valid Unicode.`);
  const parts = path.split(/[/\\]/).filter((part) => part !== "" && part !== ".");
  const hazard = hazardOf(path, parts);
  if (hazard) throw unsafePath(path, hazard);
  if (parts.length > LIMITS.pathDepth) throw invalidField("path", `"${path}" has over ${LIMITS.pathDepth} parts.`);
  return parts.join("/");
}

export function safePath(path: string): string {
  const safe = safeFolderPath(path);
  if (safe === "") throw unsafePath(path, "it names the install itself");
  return safe;
}

/** Two paths are one file if they have the same key. Case is folded letter by letter, as on Windows, so ß is not SS. */
export function pathKey(path: string): string {
  const upper = path.toUpperCase();
  if (upper.length === path.length) return upper;
  return Array.from(path, (char) => (char.toUpperCase().length === char.length ? char.toUpperCase() : char)).join("");
}

export const parentOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf("/")));

export const nameOf = (path: string): string => path.slice(path.lastIndexOf("/") + 1);

export const joinPath = (folder: string, name: string): string => (folder === "" ? name : `${folder}/${name}`);

/** The folders that hold `path`, nearest first, without the install itself. */
export function* ancestorsOf(path: string): Generator<string> {
  for (let folder = parentOf(path); folder !== ""; folder = parentOf(folder)) yield folder;
}

/** An order that is the same in every locale. */
export const compareText = (a: string, b: string): number => (a < b ? -1 : a > b ? 1 : 0);

/** Says why Windows cannot have a file or folder at this path, or gives `undefined` if it can. */
export function troubleOnWindows(path: string): string | undefined {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: Windows forbids just these.
  const forbidden = /[<>"|?*\x01-\x1f]/.exec(path)?.[0];
  if (forbidden) return `Windows allows no ${JSON.stringify(forbidden)} in a name`;
  return /[. ](\/|$)/.test(path) ? "Windows allows no dot or space at the end of a name" : undefined;
}
