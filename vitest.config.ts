import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const packages = fileURLToPath(new URL("packages", import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^@zipatch\/([\w-]+)$/, replacement: `${packages}/$1/src/index.ts` },
      { find: /^@zipatch\/([\w-]+)\/internal$/, replacement: `${packages}/$1/src/internal.ts` },
    ],
  },
  test: { testTimeout: 120_000, hookTimeout: 60_000, maxWorkers: 2 },
});
