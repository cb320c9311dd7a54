const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

const TIME = String.raw`(?<hour>\d\d?):(?<minute>\d\d):(?<second>\d\d)`;
/** `Sun, 06 Nov 1994 08:49:37 GMT` and `Sunday, 06-Nov-94 08:49:37 GMT`. */
const DAY_FIRST = new RegExp(String.raw`(?<day>\d\d?)[ -](?<month>[a-z]{3})[ -](?<year>\d{2,4}) ${TIME}`, "i");
/** `Sun Nov  6 08:49:37 1994`, which `Date.parse` would take for local time. */
const YEAR_LAST = new RegExp(String.raw`(?<month>[a-z]{3}) +(?<day>\d\d?) ${TIME} (?<year>\d{4})`, "i");

function parseHttpDate(text: string): number | undefined {
  const fields = (DAY_FIRST.exec(text) ?? YEAR_LAST.exec(text))?.groups;
  const month = MONTHS.indexOf(fields?.month.toLowerCase() ?? "");
  if (!fields || month < 0) return undefined;
  const year = Number(fields.year);
  const century = year >= 100 ? 0 : year < 70 ? 2000 : 1900;
  return Date.UTC(century + year, month, +fields.day, +fields.hour, +fields.minute, +fields.second);
}

/** The milliseconds that `Retry-After` asks for. A date counts from the answer's own, as a player's clock may be off. */
export function waitAskedFor(retryAfter = "", date = ""): number {
  if (/^\s*\d+\s*$/.test(retryAfter)) return 1000 * Number(retryAfter);
  const until = parseHttpDate(retryAfter);
  return until === undefined ? 0 : Math.max(0, until - (parseHttpDate(date) ?? Date.now()));
}
