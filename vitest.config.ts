import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { inlineFiles } from "./scripts/build-steps.ts";

const packages = fileURLToPath(new URL("packages", import.meta.url));

const ON_WINDOWS = {
  include: ["test/windows/*.test.ts", "test/**/conformance.test.ts"],
  globalSetup: "test/windows/set-up-wine.ts",
  env: { UNDER_WINE: "1" },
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
  test: { testTimeout: 120_000, hookTimeout: 60_000, maxWorkers: 2, ...(mode === "windows" ? ON_WINDOWS : HERE) },
}));
