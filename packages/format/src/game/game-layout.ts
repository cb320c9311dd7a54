import { hex, joinPath, nameOf, parentOf } from "@zipatch/common";
import { compareNaturally } from "./numbered-versions.ts";
import { idOfRepository, idsOfRepository, isRetailRepository, versionFileOf } from "./repositories.ts";

/** Where a repository installs, below a game's root. */
export function folderOfRepository(name: string): "boot" | "game" | "" {
  if (name === "boot") return "boot";
  return isRetailRepository(name) ? "game" : "";
}

export const isExpansion = (name: string): boolean => isRetailRepository(name) && name.startsWith("ex");

function rankOf(name: string): number {
  if (isExpansion(name)) return 2;
  return { boot: 0, game: 1, "": 3 }[folderOfRepository(name)];
}

/** Boot, game, expansions by number, and then any others. */
export function inUpdateOrder<Repository extends { name: string }>(repositories: readonly Repository[]): Repository[] {
  return repositories.toSorted((a, b) => rankOf(a.name) - rankOf(b.name) || compareNaturally(a.name, b.name));
}

/** The folder that has a repository's patches on the retail CDN. Another game's are in a folder of its name. */
export function patchFolderOf(name: string, id = idOfRepository(name)): string {
  if (!isRetailRepository(name)) return name;
  const top = isExpansion(name) ? `game/${name}` : name;
  return id ? `${top}/${hex(id, 8)}` : top;
}

/** The paths at which a mirror may have a patch of this repository. There is one for each region. */
export function retailLayoutsOf(repository: string, name: string): string[] {
  const folders = [...idsOfRepository(repository), 0].map((id) => patchFolderOf(repository, id));
  return [...folders, repository].map((folder) => joinPath(folder, name));
}

/** The paths at which a mirror may have the patch from a URL: the retail CDN's layout, or the URL's own folders. */
export function layoutsOfUrl(url: string, name: string, repository: string): string[] {
  const folders = parentOf(new URL(url).pathname).slice(1);
  const retail = /(?:^|\/)((?:boot|game|game\/ex\d+)\/[0-9a-f]{8})$/i.exec(folders)?.[1];
  const own = /^[\w-][\w./-]*$/.test(folders) && !folders.includes("..") ? [folders, nameOf(folders)] : [];
  const likely = retail === undefined ? [...own, patchFolderOf(repository)] : [retail, ...own];
  return [...new Set([...likely, repository])].map((folder) => joinPath(folder, name));
}

/** Where a retail repository and its version file lie, below a game's root. */
export function retailPlaceOf(name: string): { name: string; folder: string; versionFile: string } {
  return { name, folder: folderOfRepository(name), versionFile: versionFileOf(name) };
}
