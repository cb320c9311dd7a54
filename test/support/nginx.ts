import fs from "node:fs";
import path from "node:path";
import { findProgram, start, until } from "./cli.ts";
import { tempFolder, writeTree } from "./folders.ts";
import { makeCertificate } from "./network.ts";
import { closedPort } from "./server.ts";

export const nginx = findProgram("nginx");

export async function startNginx(folder, { settings = "", tls = false } = {}) {
  const prefix = tempFolder();
  const { port } = new URL(await closedPort());
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path tmp;`)
    .join(" ");
  const certificate = tls ? "ssl_certificate cert.pem; ssl_certificate_key key.pem;" : "";
  const server = `server { listen 127.0.0.1:${port}${tls ? " ssl" : ""}; root "${folder}"; ${settings} ${certificate} }`;
  writeTree(prefix, {
    "nginx.conf": `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${temporary} ${server} }`,
  });
  if (tls) makeCertificate(prefix);
  start(nginx, ["-p", prefix, "-c", "nginx.conf", "-e", "stderr"]);
  await until(() => fs.existsSync(path.join(prefix, "nginx.pid")));
  return { url: `http${tls ? "s" : ""}://127.0.0.1:${port}/`, certificate: path.join(prefix, "cert.pem") };
}
