import { randomUUID } from "node:crypto";
import { basename } from "node:path";
import { hasCode, isUrl, nameOf, systemCode } from "@zipatch/common";
import { parseUrl, printable } from "../http/failures.ts";

export const describeLocation = (location: string): string =>
  isUrl(location) ? printable(parseUrl(location)) : location;

/** The last part of a path or a URL. */
export function fileNameOf(location: string): string {
  if (!isUrl(location)) return basename(location);
  const escaped = nameOf(parseUrl(location).pathname);
  try {
    return decodeURIComponent(escaped);
  } catch {
    return escaped;
  }
}

/** Some stores answer 403 for a file that they do not have. */
const ABSENT_STATUSES = [403, 404, 410];

/** Whether a disk or a server has said that it has no such file, as opposed to failing. */
export function isAbsent(error: unknown): boolean {
  if (hasCode(error, "Network")) return ABSENT_STATUSES.includes(error.status ?? 0);
  return hasCode(error, "Io") && ["ENOENT", "ENOTDIR"].includes(systemCode(error.cause) ?? "");
}

/** The same URL with a query that no cache has seen. One that has a query stays as it is, since that may be signed. */
export function withFreshQuery(location: string): string {
  if (!isUrl(location) || parseUrl(location).search !== "") return location;
  return Object.assign(parseUrl(location), { search: `fresh=${randomUUID()}` }).href;
}
