// What the build does beyond bundling, so that the package works however a launcher takes it in.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { build, type Plugin } from "esbuild";
import type { Rolldown } from "tsdown";

const INFLATER_MODULE = /inflater-module\.ts$/;

function inflaterModuleText(source: string): string {
  const base64 = readFileSync(join(dirname(source), "inflate.wasm"), "base64");
  return `export const readInflaterModule = () => Buffer.from("${base64}", "base64");`;
}

async function threadProgramText(source: string): Promise<string> {
  const inlineInflater: Plugin = {
    name: "inline-inflater",
    setup: ({ onLoad }) => onLoad({ filter: INFLATER_MODULE }, ({ path }) => ({ contents: inflaterModuleText(path) })),
  };
  const { outputFiles } = await build({
    entryPoints: [join(dirname(source), "thread-main.ts")],
    bundle: true,
    platform: "node",
    target: "node20",
    minifyWhitespace: true,
    plugins: [inlineInflater],
    write: false,
  });
  return `export const THREAD_PROGRAM = ${JSON.stringify(outputFiles[0].text)};`;
}

/** A plugin that puts the threads' program and the WebAssembly inflater in place of their addresses. */
export const inlineFiles = {
  name: "inline-files",
  async load(id: string): Promise<string | undefined> {
    if (INFLATER_MODULE.test(id)) return inflaterModuleText(id);
    return id.endsWith("thread-program.ts") ? threadProgramText(id) : undefined;
  },
};

/** CommonJS gets types of its own, and the very same modules, so that there is one `ZiPatchError` class. */
export function addCommonJs(folder: string, entries: readonly string[]): void {
  for (const name of readdirSync(folder).filter((each) => each.endsWith(".d.ts"))) {
    const types = readFileSync(join(folder, name), "utf8").replace(/("\.\/[^"]+)\.js"/g, '$1.cjs"');
    writeFileSync(join(folder, name.replace(/ts$/, "cts")), types);
  }
  for (const entry of entries) {
    writeFileSync(join(folder, `${entry}.cjs`), `module.exports = require("./${entry}.js");\n`);
  }
}

/** A plugin that ships the licence of each library whose code is bundled. */
export const collectLicences: Rolldown.Plugin = {
  name: "collect-licences",
  generateBundle() {
    const folders = [...this.getModuleIds()].map((id) => /^.*node_modules[/\\](@[^/\\]+[/\\])?[^/\\]+/.exec(id)?.[0]);
    const texts = [...new Set(folders)].flatMap((folder) => {
      const file = folder && readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
      return file ? `# ${basename(folder)}\n\n${readFileSync(join(folder, file), "utf8")}` : [];
    });
    this.emitFile({ type: "asset", fileName: "cli/THIRD-PARTY-LICENSES.txt", source: texts.sort().join("\n") });
  },
};
