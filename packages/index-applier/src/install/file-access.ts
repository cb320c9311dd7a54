import type { Install, InstallFile } from "./install.ts";

export async function withFile<T>(
  install: Install,
  path: string,
  mode: "read" | "write",
  work: (file: InstallFile) => Promise<T>,
): Promise<T> {
  const file = await install.open(path, mode);
  return work(file).finally(() => file.close());
}

/** Reads a file whole, or as much of it as the limit allows. */
export function readAtMost(install: Install, path: string, maxBytes: number): Promise<Uint8Array> {
  return withFile(install, path, "read", async (file) => {
    const bytes = new Uint8Array(Math.min(await file.size(), maxBytes));
    return bytes.subarray(0, await file.read(0, bytes));
  });
}
