// The toolkit as it was released, bundled from the repository's own history.
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { ROOT } from "./folders.ts";

/** The commit of release 1.1.0, which brought channels and journals. */
const COMMIT = "07a386a";

const git = (...args) => execFileSync("git", args, { cwd: ROOT, encoding: "utf8" });

export const hasHistory = spawnSync("git", ["cat-file", "-e", COMMIT], { cwd: ROOT }).status === 0;
if (!hasHistory) console.warn(`This checkout lacks commit ${COMMIT}, so the tests against that release are skipped.`);

const fromHistory = {
  name: "from-history",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^(packages\/|@zipatch\/|\.)/ }, ({ path: specifier, importer, namespace, kind }) => {
      if (namespace !== "history" && kind !== "entry-point") return undefined;
      const [, name, entry = "index"] = /^@zipatch\/([\w-]+)(?:\/(\w+))?$/.exec(specifier) ?? [];
      const file = name ? `packages/${name}/src/${entry}.ts` : path.posix.join(path.posix.dirname(importer), specifier);
      return { path: file, namespace: "history" };
    });
    onLoad({ filter: /./, namespace: "history" }, ({ path: file }) => ({
      contents: git("show", `${COMMIT}:${file}`),
      loader: "ts",
      resolveDir: ROOT,
    }));
  },
};

/** Its `Updater` and `publish`. They have no threads, so their inputs must be small. */
export async function loadReleased() {
  const outfile = path.join(ROOT, "node_modules", ".cache", `released-${COMMIT}.mjs`);
  if (!fs.existsSync(outfile)) {
    const settings = { bundle: true, platform: "node", format: "esm", packages: "external", write: false };
    const { outputFiles } = await build({ entryPoints: ["packages/index.ts"], plugins: [fromHistory], ...settings });
    fs.mkdirSync(path.dirname(outfile), { recursive: true });
    fs.writeFileSync(`${outfile}.${process.pid}`, outputFiles[0].text);
    fs.renameSync(`${outfile}.${process.pid}`, outfile);
  }
  return import(pathToFileURL(outfile).href);
}
