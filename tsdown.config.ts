import { defineConfig, type UserConfig } from "tsdown";

const common: UserConfig = {
  platform: "neutral",
  target: "node20",
  deps: { neverBundle: [/^node:/] },
  // No import is made for its side effects, so a bundle loads only the libraries that it calls.
  treeshake: { moduleSideEffects: false },
  logLevel: "warn",
  checks: { pluginTimings: false },
};

export default defineConfig([
  {
    ...common,
    entry: {
      index: "packages/index.ts",
      format: "packages/format/src/index.ts",
      "patch-source": "packages/patch-source/src/index.ts",
      "patch-source-browser": "packages/patch-source/src/browser.ts",
      "plan-builder": "packages/plan-builder/src/index.ts",
      "index-applier": "packages/index-applier/src/index.ts",
      zipatch: "packages/cli/src/main.ts",
    },
    dts: true,
  },
  // One file with no dependencies: it starts quickly, and a launcher that bundles the toolkit can copy it.
  {
    ...common,
    entry: { thread: "packages/workers/src/thread-main.ts" },
    dts: false,
    copy: "packages/workers/src/inflate.wasm",
  },
]);
