import { defineConfig } from "tsdown";
import { addCommonJs, inlineFiles } from "./scripts/build-steps.ts";

const LIBRARIES = {
  index: "packages/index.ts",
  format: "packages/format/src/index.ts",
  "patch-source": "packages/patch-source/src/index.ts",
  "plan-builder": "packages/plan-builder/src/index.ts",
  "index-applier": "packages/index-applier/src/index.ts",
};

export default defineConfig({
  entry: {
    ...LIBRARIES,
    "patch-source-browser": "packages/patch-source/src/browser.ts",
    zipatch: "packages/cli/src/main.ts",
  },
  platform: "neutral",
  target: "node20",
  deps: { neverBundle: [/^node:/] },
  // No import is made for its side effects, so a bundle loads only the libraries that it calls.
  treeshake: { moduleSideEffects: false },
  dts: true,
  plugins: [inlineFiles],
  hooks: { "build:done": () => addCommonJs("dist", Object.keys(LIBRARIES)) },
  logLevel: "warn",
  checks: { pluginTimings: false },
});
