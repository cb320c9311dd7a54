// Valid replies must parse as Node's own parser has them, however they are split. Any other must end in an `HttpFailure`
// or wait for more. FUZZ_CASES sets how many cases each parser gets.
import { createRequire } from "node:module";
import { Duplex } from "node:stream";
import { isDeepStrictEqual } from "node:util";
import { expect, test } from "vitest";
import { PartParser } from "../../packages/patch-source/src/http/byteranges.ts";
import { HttpFailure } from "../../packages/patch-source/src/http/failures.ts";
import { RemoteFile } from "../../packages/patch-source/src/http/remote-file.ts";
import { ResponseParser } from "../../packages/patch-source/src/socket/response-parser.ts";
import { openTunnel } from "../../packages/patch-source/src/socket/tunnel.ts";

const { HTTPParser } = createRequire(import.meta.url)("_http_common");
const CASES = Number(process.env.FUZZ_CASES ?? 3000);
const TIMEOUT = { timeout: 60_000 + 5 * CASES };

function seeded(seed) {
  let state = seed;
  const below = (count) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * count);
  };
  const pick = (...choices) => choices[below(choices.length)];
  const some = (most, make) => Array.from({ length: below(most + 1) }, make);
  const text = (most, letters) => some(most, () => letters[below(letters.length)]).join("");
  return { below, pick, some, text };
}

/** Replies are Latin-1 text here, so that each character is one byte. */
const bytesOf = (text) => new Uint8Array(Buffer.from(text, "latin1"));
const textOf = (bytes) => Buffer.from(bytes).toString("latin1");
const BODY_LETTERS = "ab0\r\n-:\0\xff";

/** Whole, byte by byte, and in two at one place. One case in 50 is cut in two at every place. */
function* splitsOf(text, { below }) {
  yield [text];
  yield [...text];
  const places = below(50) === 0 ? Array.from(text, (_, place) => place) : [below(text.length)];
  for (const place of places) yield [text.slice(0, place), text.slice(place)];
}

function damaged(text, { below, pick }) {
  let result = text;
  for (let edits = 1 + below(3); edits > 0; edits--) {
    const at = below(result.length);
    const added = pick(
      "",
      "\r\n",
      "\n",
      " ",
      "-",
      "f".repeat(20),
      "9".repeat(20),
      String.fromCharCode(below(256)),
      result.slice(below(at), at),
    );
    result = result.slice(0, at) + added + result.slice(at + pick(0, 1, 1, below(20)));
  }
  return result;
}

function validResponse(random) {
  const { below, pick, some, text } = random;
  const status = pick(200, 206, 204, 304, 404, 503);
  const space = () => pick("", " ", " \t");
  const value = () => `v${text(8, 'a ,;="\xa0\xe9')}${pick("z", "\xa0")}`;
  const headers = some(3, (_, index) => `${pick("X-", "x-")}${index}:${space()}${value()}${space()}`);
  const chunks = some(3, () => `x${text(20, BODY_LETTERS)}`);
  const framing = status === 204 || status === 304 ? "none" : pick("length", "chunked", "close");
  let body = framing === "none" ? "" : chunks.join("");
  if (framing === "length") headers.push(`Content-Length:${space()}${pick("", "00")}${body.length}`);
  if (framing === "chunked") {
    headers.push(`Transfer-Encoding: ${pick("chunked", "Chunked")}`);
    const size = ({ length }) =>
      pick("", "0", "0".repeat(20)) + pick(length.toString(16), length.toString(16).toUpperCase());
    body = `${chunks.map((chunk) => `${size(chunk)}${pick("", ";a=b", ';a="b;c"')}\r\n${chunk}\r\n`).join("")}0\r\n${pick("", "T: v\r\n")}\r\n`;
  }
  if (below(4) === 0) headers.push("Connection: close");
  const early = pick("", "", "HTTP/1.1 100 Continue\r\n\r\n", "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n");
  return `${early}HTTP/1.1 ${status}${pick(" OK", " ", " Not 200")}\r\n${headers.map((line) => `${line}\r\n`).join("")}\r\n${body}`;
}

function parsedByNode(text) {
  const [parser, result] = [new HTTPParser(), { body: "", isWhole: false }];
  parser.initialize(HTTPParser.RESPONSE, {});
  parser[HTTPParser.kOnHeadersComplete] = (
    _major,
    _minor,
    raw,
    _method,
    _url,
    status,
    _reason,
    _upgrade,
    keepsAlive,
  ) => {
    const pairs = raw.flatMap((name, index) => (index % 2 === 0 ? [[name.toLowerCase(), raw[index + 1]]] : []));
    Object.assign(result, { status, headers: Object.fromEntries(pairs), isReusable: keepsAlive });
    return Number(status === 204 || status === 304);
  };
  parser[HTTPParser.kOnBody] = (piece) => (result.body += textOf(piece));
  parser[HTTPParser.kOnMessageComplete] = () => (result.isWhole = result.status >= 200);
  const outcome = parser.execute(bytesOf(text));
  if (outcome instanceof Error)
    throw Object.assign(outcome, { message: `${outcome.reason} in ${JSON.stringify(text)}` });
  parser.finish();
  parser.close();
  return result;
}

/** What a parser makes of some pieces, or the message of its failure. Any other error is a fault. */
function outcomeOf(parse, pieces) {
  try {
    return parse(pieces.map(bytesOf));
  } catch (error) {
    if (!(error instanceof HttpFailure)) throw error;
    return error.message;
  }
}

function parseResponse(pieces) {
  const result = { body: "" };
  const parser = new ResponseParser({
    onHead: ({ status, headers }) => Object.assign(result, { status, headers: Object.fromEntries(headers) }),
    onBody: (piece) => (result.body += textOf(piece)),
  });
  for (const piece of pieces) parser.push(piece);
  return { ...result, isWhole: parser.isComplete || parser.endsAtClose, isReusable: parser.isReusable };
}

/** `expect` is too slow for millions of calls, so it is used only to show a difference. */
function expectSame(actual, expected, input) {
  if (!isDeepStrictEqual(actual, expected)) expect(actual, JSON.stringify(input)).toStrictEqual(expected);
}

function fuzz(seed, makeValid, parse) {
  const random = seeded(seed);
  let failures = 0;
  for (let count = 0; count < CASES; count++) {
    const { text, expected } = makeValid(random);
    for (const pieces of splitsOf(text, random)) expectSame(outcomeOf(parse, pieces), expected, pieces);
    const bad = damaged(text, random);
    const whole = outcomeOf(parse, [bad]);
    for (const pieces of splitsOf(bad, random)) expectSame(outcomeOf(parse, pieces), whole, pieces);
    failures += Number(typeof whole === "string");
  }
  expect(failures).toBeGreaterThan(CASES / 50);
}

test("responses and their chunks", TIMEOUT, () => {
  const withVerdictOfNode = (text) => ({ text, expected: parsedByNode(text) });
  fuzz(1, (random) => withVerdictOfNode(validResponse(random)), parseResponse);
});

function parseParts(pieces) {
  const file = new RemoteFile(new URL("http://cdn.test/a"), 100);
  const [parser, placed] = [new PartParser("B", undefined, (header) => file.rangeOf(header)), []];
  for (const piece of pieces) {
    parser.push(piece, (position, bytes) =>
      placed.push(...Array.from(bytes, (byte, index) => 256 * (position + index) + byte)),
    );
  }
  if (placed.some((each) => each >= 256 * 100)) throw new Error("A byte lies outside the file.");
  return { placed, done: parser.done };
}

// Node has no parser for these, so the parts that the reply was made of are the judge.
test("multipart answers", TIMEOUT, () => {
  const validParts = ({ below, pick, some, text }) => {
    const parts = some(3, () => ({
      start: below(70),
      content: `x${text(12, [...BODY_LETTERS, "B"])}${pick("", "\r\n--B--\r\n")}`,
    }));
    const end = pick("\r\n", "\n");
    const framed = parts.map(({ start, content }) => {
      const range = `${pick("Content-Range: ", "content-range:")}bytes ${start}-${start + content.length - 1}/${pick(100, "*")}`;
      return ["--B", ...pick([range], ["Content-Type: a/b", range], [range, "X: y"]), "", content, ""].join(end);
    });
    const placed = parts.flatMap(({ start, content }) =>
      Array.from(bytesOf(content), (byte, index) => 256 * (start + index) + byte),
    );
    return {
      text: `${pick("", end, `preamble${end}`)}${framed.join("")}--B--${end}`,
      expected: { placed, done: true },
    };
  };
  fuzz(2, validParts, parseParts);
});

/** Gives the bytes that are left for the tunnel's user, or the message of the failure. */
async function tunnelThrough(kind, pieces) {
  const left = pieces.filter(Boolean);
  const socket = new Duplex({
    highWaterMark: 1,
    write: (_piece, _encoding, done) => done(),
    read: () => process.nextTick(() => socket.push(left.length > 0 ? bytesOf(left.shift()) : null)),
  });
  // As for a real socket, the end of one side closes both.
  socket.on("end", () => socket.destroy());
  const login = { user: Buffer.from("me"), password: Buffer.from("hush") };
  try {
    await openTunnel(socket, { kind, login }, { host: "cdn.test", port: 443 });
  } catch (error) {
    if (!(error instanceof HttpFailure)) throw error;
    return error.message;
  }
  return { rest: textOf(socket.read() ?? []) + left.join("") };
}

test("the replies of SOCKS and HTTP proxies", TIMEOUT, async () => {
  const random = seeded(3);
  const { pick } = random;
  const address = () => pick("\x01abcd", `\x04${"a".repeat(16)}`, "\x03\x04name", "\x03\0");
  const replies = {
    socks4a: () => "\0\x5appabcd",
    socks5h: () => `${pick("\x05\0", "\x05\x02\x01\0")}\x05\0\0${address()}pp`,
    http: () =>
      `${pick("", "HTTP/1.1 100 Continue\r\n\r\n")}HTTP/1.${pick(0, 1)} 200 OK${pick("\r\n\r\n", "\n\n", "\r\nVia: x\r\n\r\n")}`,
  };
  for (let count = 0; count < CASES; count++) {
    const kind = pick(...Object.keys(replies));
    const text = `${replies[kind]()}rest`;
    for (const pieces of splitsOf(text, random))
      expectSame(await tunnelThrough(kind, pieces), { rest: "rest" }, pieces);
    const bad = damaged(text, random);
    expectSame(await tunnelThrough(kind, [...bad]), await tunnelThrough(kind, [bad]), bad);
  }
});

test.each([
  ["a status line", parseResponse, "", "x"],
  ["headers", parseResponse, "HTTP/1.1 200 OK\r\n", "a: b\r\n c\r\n"],
  ["informational answers", parseResponse, "", "HTTP/1.1 100 Continue\r\n\r\n"],
  ["a chunk's size", parseResponse, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", "0"],
  ["trailers", parseResponse, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n", "a: b\r\n"],
  ["a preamble", parseParts, "", "text\r\n"],
])("%s that never end are refused within a megabyte", (_, parse, start, repeated) => {
  expect(outcomeOf(parse, [start, repeated.repeat(2 ** 20 / repeated.length)])).toMatch(/endless|garbled/);
});

test("so is a proxy's answer", async () => {
  expect(await tunnelThrough("http", ["HTTP/1.1 100 Continue\r\n\r\n".repeat(10_000)])).toContain("endless");
});

test("a header may go on in the next line, which Node's parser refuses", () => {
  expect(outcomeOf(parseResponse, ["HTTP/1.1 204\r\nA: b\r\n\t c: d\r\n\r\n"]).headers).toEqual({ a: "b c: d" });
});
