// A publisher with a site, and retail patches whose absence or order shows in the install.
import fs from "node:fs";
import path from "node:path";
import { encodePatch } from "@zipatch/format";
import { decodeUntrustedChannel } from "@zipatch/format/internal";
import { createPatch, publish } from "@zipatch/plan-builder";
import { Updater } from "@zipatch/updater";
import { expect } from "vitest";
import { addData, addFile, datPath, EX1, header, noise } from "./chains.ts";
import { describeGame, describeTree, tempFolder, writeTree } from "./folders.ts";
import { keys } from "./game.ts";
import { Model } from "./model.ts";
import { serve } from "./server.ts";

const SLOT = 256;
export const dateOf = (day) => `2025.01.${String(day).padStart(2, "0")}.0000.0000`;

function patchOf(name, chunks) {
  return { name, chunks, bytes: encodePatch([header(EX1), ...chunks]) };
}

export const history = (day, content = noise(40 * SLOT, day)) =>
  patchOf(`H${dateOf(day)}a.patch`, [{ type: "removeAll", expansion: 1 }, addFile(datPath(), content)]);

/** It writes a slot of its own, one that all share, and the slots of the days that it `covers`. */
export const delta = (day, { take = 0, covers = [], more = [] } = {}) =>
  patchOf(`D${dateOf(day)}.patch`, [
    ...[0, day, ...covers].map((slot) => addData(slot * SLOT, noise(SLOT, 1000 * take + 40 * day + slot))),
    ...more,
  ]);

/** The files that patches give, in this order. */
export function buildOf(...patches) {
  const model = new Model();
  for (const chunk of patches.flatMap(({ chunks }) => chunks)) model.apply(chunk);
  return model.tree();
}

export const folderOf = (...patches) =>
  writeTree(tempFolder(), new Map(patches.map(({ name, bytes }) => [name, bytes])));

/** The patch that `create` makes between two trees. */
export async function created(name, old, next) {
  const patch = path.join(tempFolder(), `${name}.patch`);
  await createPatch(writeTree(tempFolder(), old), writeTree(tempFolder(), next), patch);
  return patch;
}

export const copyOf = (folder, filter = () => true) => {
  const copy = tempFolder();
  fs.cpSync(folder, copy, { recursive: true, filter });
  return copy;
};

export const payloadOf = (site, name = "stable") =>
  JSON.parse(Buffer.from(JSON.parse(fs.readFileSync(path.join(site, `${name}.json`))).payload, "base64url"));

export class Studio {
  site = path.join(tempFolder(), "site");
  /** Those of the last run. */
  warnings = [];

  /** An input is a patch of this file, a path or URL, or the name of one of the site's channels. */
  publish(inputs, options = {}) {
    const patches = inputs.filter((input) => typeof input !== "string");
    const named = inputs.filter((input) => typeof input === "string");
    const isLocation = (input) => path.isAbsolute(input) || input.startsWith("http");
    const paths = named.map((input) => (isLocation(input) ? input : path.join(this.site, `${input}.json`)));
    this.warnings = [];
    return publish([...paths, ...(patches.length > 0 ? [folderOf(...patches)] : [])], {
      site: this.site,
      sign: keys.privateKey,
      onWarning: (text) => this.warnings.push(text),
      ...options,
    });
  }

  /** The run must be refused with these words, and leave the site as it was. */
  async refuses(inputs, words, options = {}) {
    const site = options.site ?? this.site;
    const before = [fs.existsSync(site), describeTree(site)];
    const error = await this.publish(inputs, options).then(
      () => expect.fail("It is published."),
      (failure) => failure,
    );
    expect(error.code, error.stack).toBe("InvalidField");
    for (const word of [words].flat()) expect(error.message).toContain(word);
    expect([fs.existsSync(site), describeTree(site)]).toEqual(before);
  }

  updater(dir, channel = "stable", settings = {}) {
    return new Updater({ from: path.join(this.site, `${channel}.json`), trust: keys.publicKey, dir, ...settings });
  }

  async install(channel = "stable", dir = tempFolder()) {
    await this.updater(dir, channel).update({ sync: false });
    return dir;
  }

  /** Each of these players, and a new one, must get `build` from the channel. */
  async expectEveryoneGets(build, players, channel = "stable") {
    for (const dir of [...players, tempFolder()]) {
      await this.install(channel, dir);
      const files = fs.existsSync(path.join(dir, "game")) ? describeGame(path.join(dir, "game")) : describeGame(dir);
      const { "version.txt": _, ...rest } = files;
      expect(rest).toEqual(describeTree(build instanceof Map ? build : writeTree(tempFolder(), build)));
    }
  }
}

/** A publisher whose every job starts in an empty folder. `site` is the deployed site, behind a server. */
export class StatelessStudio extends Studio {
  /** The folder of the last job. */
  workspace = "";

  static async start(behave = undefined) {
    const studio = new StatelessStudio();
    return Object.assign(studio, await serve(studio.site, behave));
  }

  /** Runs a job, and uploads nothing. The first one has no site to build on. */
  prepare(inputs, options = {}) {
    this.workspace = path.join(tempFolder(), "new");
    this.log.requests.length = 0;
    const onto = fs.existsSync(this.site) ? this.url : undefined;
    return this.publish(inputs, { site: this.workspace, onto, ...options });
  }

  async release(inputs, options = {}) {
    const published = await this.prepare(inputs, options);
    const written = Object.entries(describeTree(this.workspace)).filter(([, what]) => what !== "folder");
    expect(written.map(([name]) => name).sort()).toEqual(published.upload.toSorted());
    fs.cpSync(this.workspace, this.site, { recursive: true });
    return published;
  }
}

/** The options that release a tree of files. */
export const buildAs = (version, files) => ({
  build: typeof files === "string" ? files : writeTree(tempFolder(), files),
  as: version,
  versionFile: "version.txt",
});

/** A channel's repositories, with each patch's address spelled out. */
export const repositoriesOf = async (site, name = "stable") =>
  (await decodeUntrustedChannel(fs.readFileSync(path.join(site, `${name}.json`)))).repositories;
