import net from "node:net";
import path from "node:path";
import { findProgram, start } from "./cli.ts";
import { tempFolder, writeTree } from "./folders.ts";

export const weed = findProgram("weed");
export const CREDENTIALS = { accessKey: "publisher", secretKey: "made-up-secret" };

/** All are held at once, so that no two are the same. */
async function freePorts(count) {
  const servers = Array.from({ length: count }, () => net.createServer());
  for (const server of servers) await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const ports = servers.map((server) => server.address().port);
  for (const server of servers) await new Promise((resolve) => server.close(resolve));
  return ports;
}

/** SeaweedFS on loopback, with no bucket yet. Anyone may read, and only the publisher may write. */
export async function startS3() {
  const identities = [
    { name: "anonymous", actions: ["Read"] },
    { name: "publisher", credentials: [CREDENTIALS], actions: ["Admin", "Read", "Write", "List"] },
  ];
  const folder = writeTree(tempFolder(), { "s3.json": JSON.stringify({ identities }) });
  const names = ["s3", "master", "volume", "filer"].flatMap((name) => [`${name}.port`, `${name}.port.grpc`]);
  const ports = await freePorts(names.length);
  const { ended } = start(
    weed,
    [
      ...["server", "-s3", `-dir=${folder}`, `-s3.config=${path.join(folder, "s3.json")}`],
      ...["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3.port.iceberg=0", "-master.telemetry=false"],
      ...["-master.volumeSizeLimitMB=16", "-volume.max=20", "-master.raftHashicorp"],
      ...["s3", "filer"].map((name) => `-${name}.localSocket=${name}.sock`),
      ...names.map((name, index) => `-${name}=${ports[index]}`),
    ],
    { cwd: folder },
  );
  let failure = "";
  ended.then(({ stderr }) => (failure = `SeaweedFS has ended: ${stderr.slice(-2000)}`));
  const url = `http://127.0.0.1:${ports[0]}`;
  while (
    !(await fetch(`${url}/status`).then(
      ({ ok }) => ok,
      () => false,
    ))
  ) {
    if (failure) throw new Error(failure);
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
  return url;
}
