import { OrderedQueue, Run, withRun } from "@zipatch/common";
import { expect, test, vi } from "vitest";

const later = (value, milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds, value));

test("a run opens a resource once, for all its parts, and closes it however it ends", async () => {
  const close = vi.fn();
  class Thing {
    close = close;
  }
  const failing = withRun({ options: {} }, async (run) => {
    expect(run.child().own(Thing)).toBe(run.own(Thing));
    throw new RangeError();
  });
  await expect(failing).rejects.toThrow(RangeError);
  expect(close).toHaveBeenCalledOnce();
});

test("a part stops with its run, and not the other way round", () => {
  const run = new Run({});
  const [first, second] = [run.child(), run.child()];
  first.stop();
  expect([run, second].map(({ signal }) => signal.aborted)).toEqual([false, false]);
  run.stop();
  expect(() => second.throwIfStopped()).toThrow(expect.objectContaining({ code: "Cancelled" }));
});

test("a callback's promise that rejects after the work is done still fails the call", async () => {
  const fault = new Error("late");
  const onWarning = () => later(0, 5).then(() => Promise.reject(fault));
  await expect(withRun({ options: { onWarning } }, async (run) => run.warn("last"))).rejects.toBe(fault);
});

test("no callback is called after the end", async () => {
  const onWarning = vi.fn();
  (await withRun({ options: { onWarning } }, async (run) => run)).warn("late");
  expect(onWarning).not.toHaveBeenCalled();
});

test("a queue gives results in order, with no more under way than its capacity", async () => {
  const count = { now: 0, most: 0 };
  const works = [9, 1, 5, 0, 3, 2].map((delay) => ({
    cost: 2,
    async start() {
      count.most = Math.max(count.most, ++count.now);
      return later(delay, delay).finally(() => count.now--);
    },
  }));
  const results = [];
  for await (const result of new OrderedQueue(new Run({}), { capacity: 7 }).results(works.values()))
    results.push(result);
  expect([results, count.most]).toEqual([[9, 1, 5, 0, 3, 2], 3]);
});

test.each([true, false])("a queue's shared memory is lent again only if its work succeeded: %s", async (succeeds) => {
  const run = new Run({});
  const buffers = [];
  for (let round = 0; round < 2; round++) {
    const queue = new OrderedQueue(run, { capacity: 1, sharedBytes: 100 });
    await queue.add({
      bytes: 10,
      start: async ({ buffer }) => buffers.push(buffer) && (succeeds || Promise.reject(new Error())),
    });
    await queue.close();
  }
  expect(buffers[0] === buffers[1]).toBe(succeeds);
});
