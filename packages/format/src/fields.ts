// Each function gives a parsed value the type that it must have, or throws an `InvalidField` that names `context`.
import { invalidField, isUrl, LIMITS, requireInteger, safePath } from "@zipatch/common";

const MAX_NAME_LENGTH = 255;

export type Fields = Record<string, unknown>;

export function asFields(context: string, value: unknown): Fields {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Fields;
  throw invalidField(context, "it is no object.");
}

export function asList(context: string, value: unknown, most: number): unknown[] {
  if (Array.isArray(value) && value.length >= 1 && value.length <= most) return value;
  throw invalidField(context, `it is no list of 1 to ${most} items.`);
}

/** For a list that may be empty, or left out. */
export function asOptionalList(context: string, value: unknown = []): unknown[] {
  if (Array.isArray(value)) return value;
  throw invalidField(context, "it is no list.");
}

export function asSha256(context: string, value: unknown): string {
  if (typeof value === "string" && /^[0-9a-f]{64}$/.test(value)) return value;
  throw invalidField(context, "it is not 64 hex digits.");
}

export function asText(context: string, value: unknown, maxLength = MAX_NAME_LENGTH): string {
  if (typeof value === "string" && value.length >= 1 && value.length <= maxLength) return value;
  throw invalidField(context, `it is not text of 1 to ${maxLength} characters.`);
}

export function asCount(context: string, value: unknown, most = Number.MAX_SAFE_INTEGER): number {
  requireInteger(context, value, 0, most);
  return value;
}

export function asPath(context: string, value: unknown): string {
  const path = asText(context, value, LIMITS.pathBytes);
  if (safePath(path) !== path) throw invalidField(context, `"${path}" must be written "${safePath(path)}".`);
  return path;
}

export function asFileName(context: string, value: unknown): string {
  const name = asPath(context, asText(context, value));
  if (name.includes("/")) throw invalidField(context, `"${name}" is not a file name.`);
  return name;
}

export function asAddress(context: string, value: unknown): string {
  const address = asText(context, value, LIMITS.pathBytes);
  if (!isUrl(address)) return asPath(context, address);
  if (!URL.canParse(address)) throw invalidField(context, "it is no valid URL.");
  return address;
}

export function asDate(context: string, value: unknown): Date {
  const date = new Date(asText(context, value));
  if (Number.isNaN(date.getTime())) throw invalidField(context, "it is no date.");
  return date;
}

export function parseJsonObject(text: string | undefined): Fields | undefined {
  try {
    return asFields("JSON", JSON.parse(text ?? ""));
  } catch {
    return undefined;
  }
}
