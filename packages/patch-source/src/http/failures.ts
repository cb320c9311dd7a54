import { invalidField, isProgramFault, messageOf, systemCode, ZiPatchError } from "@zipatch/common";

/** One try that went wrong. `HttpClient.withRetries` tries again, or turns it into a `Network` error. */
export class HttpFailure extends Error {
  readonly status: number | undefined;
  readonly retryable: boolean;
  /** Milliseconds that the server asked us to wait. */
  readonly retryAfter: number;

  /** What the player can do, where that is more than checking the connection or the address. */
  advice: string | undefined;

  constructor(
    reason: string,
    facts: { status?: number; retryable?: boolean; retryAfter?: number; advice?: string; cause?: unknown },
  ) {
    super(reason, { cause: facts.cause });
    this.advice = facts.advice;
    this.status = facts.status;
    this.retryable = facts.retryable ?? false;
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
  const advice =
    failure.advice ??
    (failure.retryable ? "Check the connection and run again." : "Check the address, or use another source.");
  const count = `${tries} ${tries === 1 ? "try" : "tries"}`;
  const message = `Cannot fetch ${printable(url)} (${count}): ${failure.message}. ${advice}`;
  const fields = { url: printable(url), status: failure.status, tries };
  return new ZiPatchError("Network", message, fields, { cause: failure.cause });
}

const LOG_IN = "If this network needs a login, do that in a browser. Otherwise check the address.";

/** For a 200 that is not the file. `what` is what came in its place. */
export const wrongContentFailure = (what: string): HttpFailure =>
  new HttpFailure(`the server sends ${what}, perhaps a login page`, { status: 200, advice: LOG_IN });

export const isRetryableStatus = (status: number): boolean =>
  [408, 425, 429].includes(status) || (status >= 500 && ![501, 505, 511].includes(status));

export function statusFailure(status: number, retryAfter: number): HttpFailure {
  const retryable = isRetryableStatus(status);
  const wait = retryable && retryAfter > 0 ? ` and asks to wait ${Math.ceil(retryAfter / 1000)} s` : "";
  return new HttpFailure(`the server answers ${status}${wait}`, {
    status,
    retryable,
    retryAfter,
    advice: status === 511 ? LOG_IN : undefined,
  });
}

/** Matches the errors for a bad certificate, which no retry cures. Other TLS errors are retried. */
const CERTIFICATE_FAULT = /CERT|CRL|UNABLE_TO_|INVALID_(CA|PURPOSE)|PATH_LENGTH_EXCEEDED|HOSTNAME_MISMATCH/;

function adviceOnCertificate(code: string): string {
  if (/EXPIRED|NOT_YET_VALID/.test(code))
    return "Check this machine's date and time. If they are right, tell the publisher.";
  if (/ALTNAME|HOSTNAME/.test(code)) return `The certificate is another server's. ${LOG_IN}`;
  return "An antivirus program or a company's proxy may be inspecting HTTPS. Turn that off, or save its certificate as a PEM file and name that in SSL_CERT_FILE or NODE_EXTRA_CA_CERTS.";
}

/** Turns what a `fetch` threw into the failure of one try. A bug is returned as it is. */
export function connectionFailure(error: unknown): unknown {
  if (error instanceof HttpFailure || isProgramFault(error)) return error;
  const cause = (error as Error | undefined)?.cause ?? error;
  const code = systemCode(cause) ?? "";
  if (CERTIFICATE_FAULT.test(code))
    return new HttpFailure(`TLS fails with ${code}`, { advice: adviceOnCertificate(code), cause });
  // Drop the query from any URL in the message, since it may be a signature. For OpenSSL, the code says more than the
  // text.
  const words = messageOf(cause).replace(/(https?:\/\/[^\s?]*)\?\S*/g, "$1");
  const reason = words === "" || code.startsWith("ERR_SSL") ? code : words;
  const isPermanent = /INVALID_(ARG|URL)/.test(code) || /\b407\b/.test(reason);
  const advice = /^(ENOTFOUND|EAI_)/.test(code)
    ? "That name is not known. Check the address, and that you are online."
    : undefined;
  return new HttpFailure(`the connection fails (${reason})`, { retryable: !isPermanent, advice, cause });
}
