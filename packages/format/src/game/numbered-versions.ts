// Versions as other games write them: 1.2, v1.2.0, 1.2.0.0, build-17 or 1.2.0-rc.1.
import { compareText } from "@zipatch/common";
import compareSemver from "semver/functions/compare.js";

interface NumberedVersion {
  /** The text before the first number. Only versions that share it can be compared. */
  prefix: string;
  /** The dotted numbers, without zeros at the end. */
  numbers: string;
  /** Empty unless this is a pre-release. It is in the form that semver takes. */
  prerelease: string;
  /** What is left, such as the `a` of `1.0a` or the `+5` of `1.0.0+5`. */
  suffix: string;
}

const NUMBERED = /^(\D*)(\d+(?:\.\d+)*)(.*)$/s;
/**
 * These words mark a pre-release after any count of numbers. A bare hyphen marks one only after three, as in semver.
 */
const PRERELEASE_WORD = /^[-._~ ]?(alpha|beta|dev|pre|rc)/;
/** Semver refuses a longer version. */
const MAX_PRERELEASE_LENGTH = 100;

const withPaddedNumbers = (text: string): string =>
  text.toLowerCase().replace(/\d+/g, (digits) => digits.padStart(32, "0"));

/** Ignores letter case, and puts numbers in numeric order. */
export const compareNaturally = (a: string, b: string): number =>
  compareText(withPaddedNumbers(a), withPaddedNumbers(b));

function parseNumbered(version: string): NumberedVersion | undefined {
  const [, prefix, dotted, rest] = NUMBERED.exec(version.toLowerCase()) ?? [];
  if (dotted === undefined) return undefined;
  const isPrerelease = PRERELEASE_WORD.test(rest) || (rest.startsWith("-") && dotted.split(".").length === 3);
  const label = isPrerelease ? rest.split("+")[0].slice(0, MAX_PRERELEASE_LENGTH) : "";
  // Words and numbers become separate identifiers, so that rc10 comes after rc9 as people expect.
  const identifiers = (label.match(/[a-z]+|\d+/g) ?? []).map((each) => each.replace(/^0+(?=\d)/, ""));
  const numbers = dotted.replace(/(\.0+)+$/, "");
  return { prefix, numbers, prerelease: identifiers.join("."), suffix: rest.slice(label.length) };
}

const asSemver = ({ prerelease }: NumberedVersion): string => (prerelease === "" ? "0.0.0" : `0.0.0-${prerelease}`);

/** Negative if `a` is the older, and `undefined` unless both have a number after the same text. */
export function compareNumberedVersions(a: string, b: string): number | undefined {
  const first = parseNumbered(a);
  const second = parseNumbered(b);
  if (!first || first.prefix !== second?.prefix) return undefined;
  // Semver knows only three numbers, so it is asked about the pre-releases alone.
  return (
    compareNaturally(first.numbers, second.numbers) ||
    compareSemver(asSemver(first), asSemver(second)) ||
    compareNaturally(first.suffix, second.suffix)
  );
}

/** Gives the same text for `1.2`, `1.2.0` and `1.2.0.0`. */
export const withoutTrailingZeros = (version: string): string =>
  version.replace(/^(\D*\d+(?:\.\d+)*?)(?:\.0)+(?!\.?\d)/, "$1");
