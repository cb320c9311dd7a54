import { invalidField, messageOf, systemCode, ZiPatchError } from "@zipatch/format/internal";

/** One try that went wrong. `HttpClient.persist` tries again, or turns it into a `Network` error. */
export class HttpFailure extends Error {
  readonly status: number | undefined;
  readonly passing: boolean;
  /** Milliseconds that the server asked us to wait. */
  readonly retryAfter: number;

  constructor(reason: string, facts: { status?: number; passing?: boolean; retryAfter?: number; cause?: unknown }) {
    super(reason, { cause: facts.cause });
    this.status = facts.status;
    this.passing = facts.passing ?? false;
    this.retryAfter = facts.retryAfter ?? 0;
  }
}

export function parseUrl(text: string | URL, base?: URL): URL {
  const url = URL.canParse(String(text), base?.href) ? new URL(text, base) : undefined;
  if (url?.protocol === "http:" || url?.protocol === "https:") return url;
  // The text is not repeated, because it may hold a password.
  if (base) throw new HttpFailure("it redirects to something that is not an HTTP URL", {});
  throw invalidField("URL", "it is not a valid http:// or https:// address.");
}

/** Without the password and the query, which may be a signature. */
export const printable = (url: URL): string => url.origin + url.pathname;

export function networkError(url: URL, failure: HttpFailure, tries: number): ZiPatchError<"Network"> {
  const advice = failure.passing ? "Check the connection and run again." : "Check the address, or use another source.";
  const count = `${tries} ${tries === 1 ? "try" : "tries"}`;
  const message = `Cannot fetch ${printable(url)} (${count}): ${failure.message}. ${advice}`;
  const fields = { url: printable(url), status: failure.status, tries };
  return new ZiPatchError("Network", message, fields, { cause: failure.cause });
}

export const loginPageFailure = (): HttpFailure =>
  new HttpFailure("the server sends a web page, perhaps for logging in", { status: 200 });

export function statusFailure(status: number, retryAfterHeader: string | null): HttpFailure {
  const asked = retryAfterHeader?.trim() ?? "";
  const retryAfter = (/^\d+$/.test(asked) ? 1000 * Number(asked) : Date.parse(asked) - Date.now()) || 0;
  const passing = status === 408 || status === 429 || (status >= 500 && status !== 501);
  const wait = passing && retryAfter > 0 ? ` and asks to wait ${Math.ceil(retryAfter / 1000)} s` : "";
  return new HttpFailure(`the server answers ${status}${wait}`, { status, passing, retryAfter });
}

export function connectionFailure(error: unknown): HttpFailure {
  const cause = (error as Error | undefined)?.cause ?? error;
  const code = systemCode(cause) ?? "";
  if (/CERT|ERR_SSL|ERR_TLS|UNABLE_TO_/.test(code)) {
    return new HttpFailure(`TLS fails with ${code}; NODE_EXTRA_CA_CERTS adds a private authority`, { cause });
  }
  // A fetch may quote the URL that it was given, which may be signed.
  const reason = (messageOf(cause) || code).replace(/(https?:\/\/[^\s?]*)\?\S*/g, "$1");
  const isLasting = /INVALID_(ARG|URL)/.test(code) || /\b407\b/.test(reason);
  return new HttpFailure(`the connection fails (${reason})`, { passing: !isLasting, cause });
}
