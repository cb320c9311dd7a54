import { open } from "node:fs/promises";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { join, normalize } from "node:path";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { RateLimit } from "zipatch-toolkit/patch-source";

export interface Link {
  /** Milliseconds before each answer. */
  latency?: number;
  /** For all connections together. */
  bytesPerSecond?: number;
}

export interface RangeServer {
  url: string;
  sent: { bytes: number; requests: number };
  close(): void;
}

const BOUNDARY = "PART";
const PIECE_BYTES = 2 ** 18;

/** A stand-in for a CDN: serves a folder's files on loopback, with ranges. */
export async function serveFolder(folder: string, { latency = 0, bytesPerSecond }: Link = {}): Promise<RangeServer> {
  const sent = { bytes: 0, requests: 0 };
  const limit = bytesPerSecond === undefined ? undefined : new RateLimit(bytesPerSecond);

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const file = await open(join(folder, normalize(`/${decodeURIComponent(request.url ?? "")}`)));
    try {
      const { size } = await file.stat();
      const asked = Array.from(request.headers.range?.matchAll(/(\d+)-(\d*)/g) ?? [], ([, first, last]) => [
        +first,
        last ? +last + 1 : size,
      ]);
      const contentRange = ([start, end]: number[]): string => `bytes ${start}-${end - 1}/${size}`;
      if (asked.length > 1) response.writeHead(206, { "content-type": `multipart/byteranges; boundary=${BOUNDARY}` });
      else if (asked.length === 1) response.writeHead(206, { "content-range": contentRange(asked[0]) });
      else response.writeHead(200, { "content-length": size });
      await pipeline(async function* () {
        for (const [start, end] of asked.length > 0 ? asked : [[0, size]]) {
          if (asked.length > 1) yield `\r\n--${BOUNDARY}\r\nContent-Range: ${contentRange([start, end])}\r\n\r\n`;
          for (let at = start; at < end; at += PIECE_BYTES) {
            const { buffer } = await file.read({
              buffer: Buffer.allocUnsafe(Math.min(PIECE_BYTES, end - at)),
              position: at,
            });
            await limit?.take(buffer.length);
            sent.bytes += buffer.length;
            yield buffer;
          }
        }
        if (asked.length > 1) yield `\r\n--${BOUNDARY}--\r\n`;
      }, response);
    } finally {
      await file.close();
    }
  }

  const server = createServer(async (request, response) => {
    sent.requests++;
    await sleep(latency);
    await answer(request, response).catch(() =>
      response.headersSent ? response.destroy() : response.writeHead(404).end(),
    );
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
  return { url, sent, close: () => server.close().closeAllConnections() };
}
