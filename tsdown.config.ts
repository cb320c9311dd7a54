import { defineConfig, type UserConfig } from "tsdown";
import { addCommonJs, collectLicences, inlineFiles } from "./scripts/build-steps.ts";

const LIBRARIES = {
  index: "packages/index.ts",
  format: "packages/format/src/index.ts",
  "patch-source": "packages/patch-source/src/index.ts",
  "plan-builder": "packages/plan-builder/src/index.ts",
  "index-applier": "packages/index-applier/src/index.ts",
};

const SHARED: UserConfig = {
  target: "node20",
  // No import is made for its side effects, so a bundle loads only the libraries that it calls.
  treeshake: { moduleSideEffects: false },
  logLevel: "warn",
  checks: { pluginTimings: false },
};

export default defineConfig([
  {
    ...SHARED,
    entry: { ...LIBRARIES, "patch-source-browser": "packages/patch-source/src/browser.ts" },
    platform: "neutral",
    deps: { neverBundle: [/^node:/] },
    dts: true,
    plugins: [inlineFiles],
    hooks: { "build:done": () => addCommonJs("dist", Object.keys(LIBRARIES)) },
  },
  // A launcher starts the command for every status, and Node takes milliseconds for each file that it loads. So the
  // command has chunks of its own, with the libraries inside them.
  {
    ...SHARED,
    entry: { zipatch: "packages/cli/src/main.ts" },
    platform: "node",
    fixedExtension: false,
    deps: { alwaysBundle: [/^(?!node:)/], onlyBundle: false },
    // yargs looks there for translations, which are not shipped.
    define: { __dirname: "process.execPath" },
    dts: false,
    outputOptions: { chunkFileNames: "cli/[name]-[hash].js" },
    plugins: [inlineFiles, collectLicences],
  },
]);
