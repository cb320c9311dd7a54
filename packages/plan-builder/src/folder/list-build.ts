import { open, readFile, stat } from "node:fs/promises";
import { join, resolve } from "node:path";
import { decodeText, invalidField, nameOf, type Run, withIo } from "@zipatch/common";
import { base64OfKey } from "@zipatch/format/internal";
import { canonicalGlobs, matcherFor } from "@zipatch/workers";
import { type ListedTree, leaveOutVersionFiles, listTree, type Tree } from "../create/list-tree.ts";
import { listNames, type Publishing } from "../publish/publishing.ts";

/** What file managers and version control leave in a folder. */
const CLUTTER = /^(\.DS_Store|\._.*|__MACOSX|Thumbs\.db|ehthumbs\.db|desktop\.ini|\.git|\.hg|\.svn)$/i;
/** ELF, Mach-O in both widths and as a universal binary, and a script. */
const PROGRAM_MAGIC = /^(7f454c46|c[ef]faedfe|cafebabe|2321)/;
const MAX_KEY_BYTES = 4096;

/** The game files of a build folder, as they were when it was listed. */
export interface BuildFolder extends ListedTree {
  root: string;
  executables: string[];
}

/** A glob without a slash takes a name at any depth, as in `.gitignore`. */
async function excluderOf(globs: readonly string[]): Promise<(path: string) => boolean> {
  const matchers = await Promise.all(
    canonicalGlobs(globs).map(async (glob) => ({ glob, matches: await matcherFor("exclude", glob) })),
  );
  return (path) => matchers.some(({ glob, matches }) => matches(glob.includes("/") ? path : nameOf(path)));
}

async function looksLikeProgram(location: string): Promise<boolean> {
  return withIo("read", location, async () => {
    const file = await open(location, "r");
    const { buffer } = await file.read(Buffer.alloc(4), 0, 4, 0).finally(() => file.close());
    return PROGRAM_MAGIC.test(buffer.toString("hex"));
  });
}

/** Windows has no execute bit, so programs are told by their first bytes there. */
async function findExecutables(root: string, tree: ListedTree, run: Run): Promise<string[]> {
  const marked = [...tree.stats].flatMap(([path, { mode }]) => (tree.files.has(path) && mode & 0o100 ? path : []));
  if (process.platform !== "win32" && marked.length > 0) return marked;
  const programs: string[] = [];
  for (const path of tree.files.keys()) if (await looksLikeProgram(join(root, path))) programs.push(path);
  if (process.platform === "win32" || programs.length === 0) return programs;
  run.warn(
    `No file of the build is executable, not even ${listNames(programs)}. A zip file or a CI artifact may have lost the bit.`,
  );
  return [];
}

/** Everyone who has the game could otherwise sign a release. */
async function refusePrivateKeys(root: string, { files }: Tree, privateKeys: readonly string[]): Promise<void> {
  const secrets = privateKeys.map((key) => base64OfKey(key, "private"));
  for (const [path, size] of files) {
    const mayBeKey = size <= MAX_KEY_BYTES && /\.(pem|key|env)$/i.test(path);
    const text = mayBeKey ? decodeText(await withIo("read", path, () => readFile(join(root, path)))) : "";
    if (secrets.some((secret) => text.includes(secret)))
      throw invalidField(
        join(root, path),
        "it has the private key, which must not be published. Move it out of the build.",
      );
  }
}

export async function listBuild(root: string, versionFile: string | undefined, run: Publishing): Promise<BuildFolder> {
  const { site, exclude = [] } = run.options;
  const isExcluded = await excluderOf(exclude);
  const clutter: string[] = [];
  const isIgnored = (path: string): boolean => {
    if (isExcluded(path) || resolve(root, path) === resolve(site.folder.pathOf(""))) return true;
    return CLUTTER.test(nameOf(path)) && clutter.push(path) > 0;
  };
  const tree = await listTree(root, isIgnored, run);
  if (clutter.length > 0) run.warn(`The release leaves out ${listNames(clutter)}, which no game needs.`);
  await leaveOutVersionFiles(root, tree, versionFile);
  if (tree.files.size === 0) throw invalidField(root, "it has no game files, and players would lose all of theirs.");
  await refusePrivateKeys(root, tree, site.privateKeys);
  return { ...tree, root, executables: await findExecutables(root, tree, run) };
}

/** Whether a file still has the size and the time that it was listed with. */
export async function isUnchanged({ root, stats }: BuildFolder, path: string): Promise<boolean> {
  const now = await stat(join(root, path)).catch(() => undefined);
  return now?.size === stats.get(path)?.size && now?.mtimeMs === stats.get(path)?.mtimeMs;
}
