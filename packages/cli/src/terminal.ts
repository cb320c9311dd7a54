import prettyBytes from "pretty-bytes";

/** Control characters, and those that reorder text. In a name from a patch they could fake a terminal's output. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** The text with those characters escaped as JSON does it, so it serves for JSON too. */
export const printable = (text: string): string =>
  text.replace(UNPRINTABLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);

export const size = (bytes: number | undefined): string => (bytes === undefined ? "unknown" : prettyBytes(bytes));

export function count(number: number, one: string, many = `${one}s`): string {
  return `${number} ${number === 1 ? one : many}`;
}

/** Lines of columns: the first to the left, the others to the right. */
export function table(rows: (string | number)[][]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths = cells[0].map((_, column) => cells.reduce((most, row) => Math.max(most, row[column].length), 0));
  return cells.map((row) =>
    row.map((cell, at) => (at === 0 ? cell.padEnd(widths[0]) : cell.padStart(widths[at]))).join("  "),
  );
}

/** Resolves once the system has taken the output, so that a slow reader holds the writer back. */
export function writeOut(output: string | Uint8Array): Promise<void> {
  return new Promise((resolve) => process.stdout.write(output, () => resolve()));
}

export const printLines = (lines: readonly string[]): Promise<void> =>
  writeOut(lines.map((line) => `${printable(line)}\n`).join(""));

/** Values that are `undefined` are written as `null`, so that every key is present. */
export function toJson(value: object): string {
  return printable(JSON.stringify(value, (_, each) => (typeof each === "bigint" ? String(each) : (each ?? null))));
}

export const printJson = (value: object): Promise<void> => writeOut(`${toJson(value)}\n`);
