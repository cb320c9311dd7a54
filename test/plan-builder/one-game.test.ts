import path from "node:path";
import { realNameOf } from "@zipatch/format/internal";
import fc from "fast-check";
import { expect, test } from "vitest";
import { check } from "../support/arbitraries.ts";
import { addFile } from "../support/chains.ts";
import { describeGame, describeTree, tempFolder } from "../support/folders.ts";
import { buildOf, delta, history, payloadOf, Studio } from "../support/studio.ts";

const LAST_DAY = 39;

/** Every third day brings a file of its own, and some patches write over the days before them, as a roll-up does. */
function deltaOf(day, take = 0) {
  const more = day % 3 === 0 ? [addFile(`days/${day}/file`, `day ${day}`)] : [];
  return delta(day, { take, more, covers: day % 4 === 0 ? [day - 1, day - 2] : [] });
}

const channels = fc.constantFrom("stable", "stable", "beta");
const otherThan = (channel) => (channel === "stable" ? "beta" : "stable");

/** What a publisher may type, by the chain that the channel has and the newest day that anyone has used. */
const INPUTS = {
  next: ({ today, step }) => [deltaOf(today + step)],
  late: ({ today, step }) => [deltaOf(today - step + 1)],
  lateAndNext: ({ today, step }) => [deltaOf(today - step), deltaOf(today + 2)],
  remade: ({ today }) => [deltaOf(today, 1), deltaOf(today + 1)],
  promote: ({ other }) => [other],
  catchUp: ({ other, today }) => [other, deltaOf(today + 2)],
  beginning: ({ chain, step }) => chain.slice(0, Math.max(1, chain.length - step)),
  forgetOne: ({ chain, today, step }) => [
    ...chain.filter((_, index) => index === 0 || index !== chain.length - step),
    deltaOf(today + 2),
  ],
  history: ({ today, step }) => [history(today + step - 1)],
};

const releases = fc.record({
  inputs: fc.constantFrom("next", "next", "next", "late", "lateAndNext", ...Object.keys(INPUTS)),
  channel: channels,
  step: fc.integer({ min: 1, max: 3 }),
  replace: fc.constantFrom(false, false, false, true),
});

const updates = fc.record({
  player: fc.nat(2),
  channel: channels,
  allowDowngrade: fc.boolean(),
  stopsAtEvent: fc.constantFrom(0, 0, 0, 1, 2, 3),
});

class World extends Studio {
  today = 6;
  players = [0, 1, 2].map(() => tempFolder());
  /** By name, the first patch that a run was accepted with. */
  patches = new Map();
  channels = new Set();
  /** The channels whose last release took `--replace`, or whose version one has replaced since. */
  isReplaced = new Set();

  chainOf(channel) {
    const [{ patches, patchesAt }] = payloadOf(this.site, channel).repositories;
    return patches.map(([name, , , { address = `${patchesAt}/${name}` } = {}]) =>
      this.patches.get(realNameOf({ name, address })),
    );
  }

  async release({ inputs: kind, channel, step, replace }) {
    const { today } = this;
    const chain = this.chainOf(this.channels.has(channel) ? channel : "stable");
    const inputs = INPUTS[kind]({ today, step, chain, other: otherThan(channel) });
    if (today + step >= LAST_DAY || inputs.some((input) => typeof input === "string" && !this.channels.has(input)))
      return;
    await this.accept(inputs, { channel, replace }).catch((error) =>
      expect(error.code, error.stack).toBe("InvalidField"),
    );
  }

  async accept(inputs, { channel, replace }) {
    const {
      repositories: [{ newPatches }],
    } = await this.publish(inputs, { channel, replace });
    for (const patch of inputs.filter((input) => typeof input !== "string")) {
      if (!this.patches.has(patch.name)) this.patches.set(patch.name, patch);
      expect(patch.bytes).toEqual(this.patches.get(patch.name).bytes);
      this.today = Math.max(this.today, Number(patch.name.slice(9, 11)));
    }
    this.channels.add(channel);
    if (newPatches > 0) this.isReplaced.delete(channel);
    if (!this.warnings.some((text) => text.includes("--replace"))) return;
    const latestOf = (name) => this.chainOf(name).at(-1).name.slice(1, 21);
    for (const each of this.channels) if (latestOf(each) === latestOf(channel)) this.isReplaced.add(each);
  }

  async play({ player, channel, allowDowngrade, stopsAtEvent }) {
    if (!this.channels.has(channel)) return;
    const dir = this.players[player];
    const pause = new AbortController();
    let events = 0;
    const options = { signal: pause.signal, onProgress: () => ++events === stopsAtEvent && pause.abort(), sync: false };
    const error = await this.updater(dir, channel, { allowDowngrade })
      .update(options)
      .then(
        () => undefined,
        (failure) => failure,
      );
    if (error) expect(allowDowngrade ? ["Cancelled"] : ["Cancelled", "Downgrade"], error.stack).toContain(error.code);
    else if (!this.isReplaced.has(channel)) {
      expect(describeGame(path.join(dir, "game"))).toEqual(describeTree(buildOf(...this.chainOf(channel))));
    }
  }
}

test("law 9: whatever publish accepts, an update that succeeds gives the files that a new player gets", () =>
  check(
    40,
    fc.array(fc.tuple(releases, updates, updates), { minLength: 3, maxLength: 8, size: "max" }),
    async (rounds) => {
      const world = new World();
      await world.accept([history(1), deltaOf(2), deltaOf(6)], { channel: "stable" });
      for (const [release, ...plays] of rounds) {
        for (const play of plays) await world.play(play);
        await world.release(release);
      }
      for (const channel of world.channels) {
        for (const player of [0, 1, 2]) await world.play({ player, channel, allowDowngrade: true });
      }
    },
  ));
