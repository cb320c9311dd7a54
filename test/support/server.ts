import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { onTestFinished } from "vitest";

export async function listen(server) {
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

function parseRanges(header, length) {
  const specs = header?.replace("bytes=", "").split(",") ?? [];
  return specs
    .map((spec) => spec.split("-"))
    .map(([first, last]) => [Number(first), last ? Math.min(+last + 1, length) : length]);
}

/** The answer that a well-behaved server gives to ranges. A test changes it before it is sent. */
export function partial(
  file,
  ranges,
  { boundary = "SEPARATOR", quoted = false, total = file.length, multipart = ranges.length > 1 } = {},
) {
  const contentRange = ([start, end]) => `bytes ${start}-${end - 1}/${total}`;
  if (!multipart) {
    return { status: 206, headers: { "content-range": contentRange(ranges[0]) }, body: file.subarray(...ranges[0]) };
  }
  const parts = ranges.flatMap((range) => [
    Buffer.from(
      `\r\n--${boundary}\r\nContent-Type: application/octet-stream\r\nContent-Range: ${contentRange(range)}\r\n\r\n`,
    ),
    file.subarray(...range),
  ]);
  const headers = { "content-type": `multipart/byteranges; boundary=${quoted ? `"${boundary}"` : boundary}` };
  return { status: 206, headers, body: Buffer.concat([...parts, Buffer.from(`\r\n--${boundary}--\r\n`)]) };
}

export function usual({ file, ranges }) {
  if (!file) return { status: 404 };
  if (ranges.length === 0) return { status: 200, body: file };
  if (ranges[0][0] >= file.length) return { status: 416, headers: { "content-range": `bytes */${file.length}` } };
  return partial(file, ranges);
}

function readBelow(folder, url) {
  const file = path.join(folder, decodeURIComponent(url.pathname).replace("/patches/", ""));
  return fs.statSync(file, { throwIfNoEntry: false })?.isFile() ? fs.readFileSync(file) : undefined;
}

/**
 * Serves `files`, or a folder as it is at each request, on loopback.
 * `behave` may return another answer than the usual one, which may also have a `delay`,
 * be `chunked`, or `reset` or `stall` after so many bytes of its body.
 */
export async function serve(files, behave = () => undefined) {
  const log = { requests: [], bytes: 0, connections: 0, maxAtOnce: 0, openConnections: () => open };
  let open = 0;
  let atOnce = 0;
  const server = http.createServer(async (request, response) => {
    const url = new URL(request.url, "http://localhost");
    const name = decodeURIComponent(url.pathname.split("/").at(-1));
    const file = typeof files === "string" ? readBelow(files, url) : files.find((each) => each.name === name)?.bytes;
    const ranges = parseRanges(request.headers.range, file?.length ?? 0);
    const asked = {
      url,
      name,
      file,
      ranges,
      headers: request.headers,
      number: log.requests.length,
      time: performance.now(),
    };
    log.requests.push(asked);
    log.maxAtOnce = Math.max(log.maxAtOnce, ++atOnce);
    response.on("close", () => atOnce--);
    const {
      status,
      headers = {},
      body = Buffer.alloc(0),
      delay,
      chunked,
      reset,
      stall,
    } = behave(asked) ?? usual(asked);
    if (delay) await new Promise((resolve) => setTimeout(resolve, delay));
    response.writeHead(status, chunked ? headers : { "content-length": body.length, ...headers });
    const sent = body.subarray(0, reset ?? stall);
    log.bytes += sent.length;
    asked.bytesSent = sent.length;
    if (sent.length === body.length) response.end(body);
    else response.write(sent, () => reset === undefined || response.socket?.end());
  });
  server.on("connection", (socket) => {
    log.connections++;
    open++;
    socket.on("close", () => open--);
  });
  return { url: `${await listen(server)}/patches/`, log };
}

export async function closedPort() {
  const server = http.createServer();
  const url = await listen(server);
  await new Promise((resolve) => server.close(resolve));
  return url;
}
