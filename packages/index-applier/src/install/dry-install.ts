import type { InstallFile } from "./install.ts";
import type { OpenedInstall } from "./open-install.ts";

export interface DryInstall extends OpenedInstall {
  /** What the install has now and would lose. A folder has no size. */
  readonly deleted: { path: string; size?: number }[];
  /** The bytes that each file would be written. */
  readonly written: Map<string, number>;
}

/** Reads another install, and only takes note of changes. The `InstallTree` above it remembers their effect. */
export function dryInstall(real: OpenedInstall): DryInstall {
  const deleted: DryInstall["deleted"] = [];
  const written = new Map<string, number>();
  // These paths were deleted or made in this dry run, so the real install has nothing there to lose.
  const replaced = new Set<string>();
  const nothing = async (): Promise<void> => {};
  return {
    ...real,
    deleted,
    written,
    async open(path, mode) {
      if (mode === "read") return real.open(path, mode);
      const note = (bytes: number): void => void written.set(path, (written.get(path) ?? 0) + bytes);
      note(0);
      const write: InstallFile["write"] = async (_, bytes) => note(bytes.length);
      return { size: async () => 0, read: async () => 0, write, resize: nothing, sync: nothing, close: nothing };
    },
    replace: async (path, content) => void written.set(path, content.length),
    async removeFile(path) {
      written.delete(path);
      const size = replaced.has(path) ? undefined : await real.sizeOf(path).catch(() => undefined);
      replaced.add(path);
      if (size !== undefined) deleted.push({ path, size });
    },
    makeFolder: async (path) => void replaced.add(path),
    removeFolder: async (path) => void (replaced.has(path) || deleted.push({ path })),
    setExecutable: async () => false,
    syncFolder: nothing,
    syncParents: nothing,
  };
}
