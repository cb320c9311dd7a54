import { compareText } from "@zipatch/common";
import { compareNaturally, compareNumberedVersions } from "./numbered-versions.ts";

const RETAIL_NAME = /^([DH])(\d{4}\.\d\d\.\d\d\.\d{4}\.\d{4})([a-z]*)\.patch$/;
/** A version may have the `H` or `D` of its patch's name in front. XIVLauncher's indexes write both. */
const RETAIL_VERSION = /^[DH]?(\d{4}\.\d\d\.\d\d\.\d{4}\.\d{4})([a-z]*)$/;

/** What launchers write into the version file of an empty install. */
export const NOTHING_INSTALLED = "2012.01.01.0000.0000";

export interface RetailName {
  isHistory: boolean;
  date: string;
  /** Empty unless the patch is split. */
  part: string;
}

export function parseRetailName(name: string): RetailName | undefined {
  const match = RETAIL_NAME.exec(name);
  return match ? { isHistory: match[1] === "H", date: match[2], part: match[3] } : undefined;
}

export function parseRetailVersion(version: string): { date: string; part: string } | undefined {
  const match = RETAIL_VERSION.exec(version);
  return match ? { date: match[1], part: match[2] } : undefined;
}

/** The version that a patch's name gives, where nothing says that it is the last part of a history. */
export function versionOfPatch(name: string): string {
  const retail = parseRetailName(name);
  const dropsLetter = retail !== undefined && !(retail.isHistory && retail.part !== "");
  return (dropsLetter ? name.slice(1) : name).replace(/(?<=.)\.patch$/i, "");
}

/** A version as a user gave it, which may be a patch's name. */
export const versionFromArgument = (text: string): string => versionOfPatch(text.trim());

/** Gives the same key for all spellings of one version. */
export function versionKey(version: string): string {
  const retail = parseRetailVersion(version);
  return retail ? retail.date + retail.part : version;
}

/** `a` to `z`, then `aa` on. */
export const compareParts = (a: string, b: string): number => a.length - b.length || compareText(a, b);

/**
 * Negative if `a` is the older. A bare date comes after all its parts. Gives `undefined` for two versions
 * that are not of one kind, as when one is garbled.
 */
export function compareVersions(a: string, b: string): number | undefined {
  const first = parseRetailVersion(a);
  const second = parseRetailVersion(b);
  if (!first && !second) return compareNumberedVersions(a, b);
  if (!first || !second) return undefined;
  const bareLast = Number(first.part === "") - Number(second.part === "");
  return compareText(first.date, second.date) || bareLast || compareParts(first.part, second.part);
}

export const isOlder = (a: string, b: string): boolean => (compareVersions(a, b) ?? 0) < 0;

/** The order of the patches in a folder: by version where two can be compared, and otherwise by name. */
export const comparePatchNames = (a: string, b: string): number =>
  compareVersions(versionOfPatch(a), versionOfPatch(b)) || compareNaturally(a, b) || compareText(a, b);
