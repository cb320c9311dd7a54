import { joinPath, STATE_FOLDER } from "@zipatch/common";
import { type Lock, takeLock } from "@zipatch/workers";
import { InstallTree } from "./install-tree.ts";
import type { OpenedInstall } from "./open-install.ts";

export async function lockInstall(
  install: OpenedInstall,
  folder = STATE_FOLDER,
  activity = "updating this install",
): Promise<Lock> {
  const pathOf = (name: string): string => joinPath(folder, name);
  await install.makeFolder("");
  return takeLock({
    activity,
    list: async () => (await install.list(folder)).map(({ name }) => name),
    async create(name) {
      // The tree refuses a state folder that is a link out of the install.
      await new InstallTree(install).placeFile(pathOf(name), async () => {
        await install.makeFolder(folder);
        await (await install.open(pathOf(name), "write")).close();
      });
    },
    remove: (name) => install.removeFile(pathOf(name)),
    removeFolder: () => install.removeFolder(folder),
    modifiedAt: async (name) => (await install.stampOf(pathOf(name))).modified,
  });
}
