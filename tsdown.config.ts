import { defineConfig } from "tsdown";

export default defineConfig({
  entry: {
    format: "packages/format/src/index.ts",
    "patch-source": "packages/patch-source/src/index.ts",
    "patch-source-browser": "packages/patch-source/src/browser.ts",
    "plan-builder": "packages/plan-builder/src/index.ts",
    "index-applier": "packages/index-applier/src/index.ts",
    zipatch: "packages/cli/src/main.ts",
    thread: "packages/workers/src/thread-main.ts",
  },
  platform: "neutral",
  target: "node20",
  deps: { neverBundle: [/^node:/] },
  dts: true,
  logLevel: "warn",
});
