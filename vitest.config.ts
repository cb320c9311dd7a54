import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { inlineFiles } from "./scripts/build-steps.ts";

const packages = fileURLToPath(new URL("packages", import.meta.url));

const ON_WINDOWS = {
  include: ["test/windows/*.test.ts", "test/**/conformance.test.ts"],
  globalSetup: "test/windows/set-up-wine.ts",
  env: { UNDER_WINE: "1" },
};
/** What should run on real Windows and macOS: no POSIX shell, signals or other programs. */
const PORTABLE = {
  include: [
    "test/{common,workers}/*.test.ts",
    "test/format/{chain-order,channel,channel-trust,patch-lists,patches,plans}.test.ts",
    "test/index-applier/{decision,honest-version,laws,mixed-commands,scan-equivalence}.test.ts",
    "test/patch-source/{fuzzing,mirrors,requests,responses,servers}.test.ts",
    "test/plan-builder/{one-game,release-rules,squash,withdrawing}.test.ts",
    "test/updater/{downloading,pausing,progress}.test.ts",
    "test/cli/{conformance,playing,usage}.test.ts",
  ],
};
const HERE = { include: ["test/**/*.test.ts"], exclude: ["test/windows/**"] };

export default defineConfig(({ mode }) => ({
  plugins: [inlineFiles],
  resolve: {
    alias: [
      { find: /^@zipatch\/([\w-]+)$/, replacement: `${packages}/$1/src/index.ts` },
      { find: /^@zipatch\/([\w-]+)\/internal$/, replacement: `${packages}/$1/src/internal.ts` },
    ],
  },
  test: {
    testTimeout: 120_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    ...({ windows: ON_WINDOWS, portable: PORTABLE }[mode] ?? HERE),
  },
}));
