// The certificate authorities that curl would trust and Node does not: the system's, and those that SSL_CERT_FILE and
// SSL_CERT_DIR name. Antivirus programs and company proxies put theirs there. Reading them takes time, so they are
// loaded only after Node's own have refused a server.

import { X509Certificate } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { delimiter, join } from "node:path";
import type { SecureContext } from "node:tls";
import { decodeText } from "@zipatch/common";
import { HttpFailure } from "../http/failures.ts";

/** Where Linux distributions and the BSDs keep their bundles. */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Node has this from 22.15 on. It reads the stores of Windows and macOS, which are not files. */
type Tls = typeof import("node:tls") & { getCACertificates?(kind: "system"): string[] };

/** Windows exports a certificate in binary unless it is told otherwise. */
async function certificatesIn(file: string): Promise<string[]> {
  const bytes = await readFile(file).catch(() => Buffer.alloc(0));
  try {
    return decodeText(bytes).match(CERTIFICATE) ?? [String(new X509Certificate(bytes))];
  } catch {
    return [];
  }
}

async function filesOfAuthorities(): Promise<string[]> {
  const { NODE_EXTRA_CA_CERTS = "", SSL_CERT_FILE = "", SSL_CERT_DIR = "" } = process.env;
  const files = [NODE_EXTRA_CA_CERTS, SSL_CERT_FILE, ...(process.platform === "win32" ? [] : SYSTEM_BUNDLES)].filter(
    Boolean,
  );
  for (const folder of SSL_CERT_DIR.split(delimiter).filter(Boolean)) {
    for (const name of await readdir(folder).catch(() => [])) files.push(join(folder, name));
  }
  return files;
}

export class SystemTrust {
  /** The servers that Node's own authorities have refused. */
  readonly hosts = new Set<string>();
  #context: Promise<SecureContext> | undefined;

  context(tls: Tls): Promise<SecureContext> {
    this.#context ??= loadContext(tls);
    return this.#context;
  }
}

async function loadContext(tls: Tls): Promise<SecureContext> {
  const certificates = tls.getCACertificates?.("system") ?? [];
  const inFiles = await Promise.all((await filesOfAuthorities()).map(certificatesIn));
  // Most are in several places, and each costs time to parse.
  const all = [...tls.rootCertificates, ...certificates, ...inFiles.flat()];
  return tls.createSecureContext({ ca: [...new Map(all.map((pem) => [pem.replace(/\s/g, ""), pem])).values()] });
}

/** Adds what to do to the failure of an unknown authority, where this Node cannot read the system's store. */
export function adviseOnOldNode(failure: unknown, tls: Tls): unknown {
  const isBlind = ["win32", "darwin"].includes(process.platform) && !tls.getCACertificates;
  if (isBlind && failure instanceof HttpFailure && failure.advice?.includes("SSL_CERT_FILE")) {
    failure.advice += ` Node ${process.versions.node} cannot read the system's certificates. Node 22.15 and later can, and so can zipatch.exe.`;
  }
  return failure;
}
