// What other shells do before a program starts, and cmd.exe does not.
import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { ioError, isUrl } from "@zipatch/common";
import { comparePatchNames } from "@zipatch/format/internal";
import { expandHome } from "@zipatch/workers";
import { UsageError } from "./command.ts";

const FLAG_BEFORE_VALUE = /^--[\w-]+=/;
/** In `"C:\my game\"` the backslash escapes the closing quote, which then swallows the arguments after it. */
const STRAY_QUOTE = /^([^"]*)"(\s|$)/;
const NO_LOCAL_PATH = ["--header", "--only", "--exclude", "--version-file", "--as", "--withdraw"];

function mendValue(value: string, isHeader: boolean): string {
  const beforeStrayQuote = isHeader ? undefined : STRAY_QUOTE.exec(value)?.[1];
  const withinSingleQuotes = /^'(.+)'$/s.exec(value)?.[1];
  if ((beforeStrayQuote ?? withinSingleQuotes) === undefined || existsSync(value)) return value;
  if (withinSingleQuotes !== undefined) return withinSingleQuotes;
  const cause = "On Windows, a backslash before the closing quote makes that quote part of the path";
  throw new UsageError(`There is a stray quote after ${beforeStrayQuote}. ${cause}. Leave the last backslash out.`);
}

/** Drops single quotes around a value, refuses a stray double quote, and expands a leading `~`. */
export function mendQuotes(args: readonly string[]): string[] {
  return args.map((arg, index) => {
    const flag = FLAG_BEFORE_VALUE.exec(arg)?.[0] ?? "";
    const option = flag === "" ? args[index - 1] : flag.slice(0, -1);
    const value = mendValue(arg.slice(flag.length), option === "--header");
    return flag + (NO_LOCAL_PATH.includes(option) ? value : expandHome(value));
  });
}

/** Only `*` and `?` are wild, since folders have brackets and braces in their names. */
function patternOf(name: string): RegExp {
  const literal = name.replace(/[.+^${}()|[\]\\]/g, "\\$&");
  const hidesDotFiles = name.startsWith(".") ? "" : "(?!\\.)";
  return new RegExp(`^${hidesDotFiles}${literal.replace(/\*+/g, ".*").replaceAll("?", ".")}$`, "is");
}

function pathsMatching(pattern: string): string[] {
  if (existsSync(pattern)) return [pattern];
  if (!/[*?]/.test(pattern) || dirname(pattern) === pattern) return [];
  const names = patternOf(basename(pattern));
  return pathsMatching(dirname(pattern))
    .filter((folder) => statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    .flatMap((folder) =>
      readdirSync(folder)
        .filter((name) => names.test(name))
        .sort(comparePatchNames)
        .map((name) => join(folder, name)),
    );
}

export function expandWildcards(operand: string): string[] {
  if (isUrl(operand) || !/[*?]/.test(operand)) return [operand];
  try {
    const paths = pathsMatching(operand);
    if (paths.length > 0) return paths;
    throw Object.assign(new Error("no file matches"), { code: "ENOENT" });
  } catch (error) {
    throw ioError("open", operand, error);
  }
}
