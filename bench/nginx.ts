import { spawn } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export interface Nginx {
  url: string;
  /** The bytes of all bodies so far, of patches and of other files. */
  sent(): { patchBytes: number; otherBytes: number };
  close(): void;
}

const PROGRAM = existsSync("/usr/sbin/nginx") ? "/usr/sbin/nginx" : "nginx";
const MAX_START_MILLISECONDS = 5000;

async function freePort(): Promise<number> {
  const server = createServer();
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Serves a folder on loopback. A server in JavaScript would take a large share of the cores that are measured. */
export async function startNginx(folder: string, scratch: string): Promise<Nginx> {
  const prefix = mkdtempSync(join(scratch, "nginx-"));
  const port = await freePort();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path tmp;`);
  const settings = `log_format sent "$body_bytes_sent $uri"; access_log sent.log sent; sendfile on; ${temporary.join(" ")}`;
  const server = `server { listen 127.0.0.1:${port}; root "${folder}"; }`;
  writeFileSync(
    join(prefix, "nginx.conf"),
    `daemon off; master_process off; pid nginx.pid; events {} http { ${settings} ${server} }`,
  );
  const child = spawn(PROGRAM, ["-p", prefix, "-c", "nginx.conf", "-e", "error.log"], { stdio: "ignore" }).on(
    "error",
    () => {},
  );
  for (let waited = 0; !existsSync(join(prefix, "nginx.pid")); waited += 20) {
    if (waited > MAX_START_MILLISECONDS) throw new Error("nginx does not start. The benchmark needs it.");
    await sleep(20);
  }
  const sent = (): ReturnType<Nginx["sent"]> => {
    const totals = { patchBytes: 0, otherBytes: 0 };
    for (const line of readFileSync(join(prefix, "sent.log"), "utf8").split("\n").filter(Boolean)) {
      totals[line.endsWith(".patch") ? "patchBytes" : "otherBytes"] += Number.parseInt(line, 10);
    }
    return totals;
  };
  return { url: `http://127.0.0.1:${port}/`, sent, close: () => void child.kill() };
}
