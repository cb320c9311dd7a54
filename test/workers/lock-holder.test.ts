import { uptime } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { becomeHolder } from "../../packages/workers/src/lock-holder.ts";

test.runIf(process.platform === "linux")(
  "another system that shows a /proc, as Wine does, is not believed",
  async () => {
    Object.defineProperty(process, "platform", { value: "darwin" });
    onTestFinished(() => void Object.defineProperty(process, "platform", { value: "linux" }));
    const holder = await becomeHolder();
    holder.resign();
    expect(Math.abs(Number(holder.birth) - (Date.now() / 1000 - uptime()))).toBeLessThan(60);
  },
);
