import type { Command } from "./command.ts";
import type { OptionName } from "./options.ts";

const NETWORK: OptionName[] = ["connections", "limit-rate", "timeout", "header"];
const WRITING: OptionName[] = ["dry-run", "sync", "follow-links", "jobs"];
const PLAN = { plan: "A plan or an XIVLauncher index: a file or a URL" };
const GAME: OptionName[] = ["trust", "repository", "allow-downgrade"];
const FROM_OR_PLAN = { from: "A channel, XIVLauncher's latest.json, or one plan or index: a file or a URL" };

export const COMMANDS: Record<string, Command> = {
  status: {
    usage: "status <from>",
    summary: "Show what a game has installed, and what an update would download",
    operands: { from: "A channel, a patch list or XIVLauncher's latest.json: a file or a URL" },
    required: ["dir"],
    optional: [...GAME, ...NETWORK],
    examples: ["status https://cdn.example/stable.json --dir ROOT --trust release.pub.pem"],
    load: async () => (await import("./commands/game.ts")).status,
  },
  update: {
    usage: "update <from>",
    summary: "Bring a whole game to its latest release",
    operands: { from: "A channel or a patch list: a file or a URL" },
    required: ["dir"],
    optional: [...GAME, "source", "only", ...WRITING, ...NETWORK],
    examples: [
      "update https://cdn.example/stable.json --dir ROOT --trust release.pub.pem",
      "update list.txt --dir ROOT",
    ],
    load: async () => (await import("./commands/game.ts")).update,
  },
  keygen: {
    usage: "keygen",
    summary: "Make a key pair, as OUTPUT.pem and OUTPUT.pub.pem",
    operands: {},
    required: ["output"],
    optional: [],
    examples: ["keygen -o release"],
    load: async () => (await import("./commands/keygen.ts")).keygen,
  },
  publish: {
    usage: "publish [input..]",
    summary: "Add patches to a site, and sign its channel",
    operands: { input: "Patches, patch lists, trees of patches, or another channel of the site" },
    required: ["site", "sign"],
    optional: ["channel", "expires", "source", "trust", "repository", "version-file", "jobs", ...NETWORK],
    examples: [
      "publish patches/ --site site/ --sign release.pem",
      "publish site/beta.json --site site/ --sign release.pem",
    ],
    load: async () => (await import("./commands/publish.ts")).publish,
  },
  plan: {
    usage: "plan <input..>",
    summary: "Compile a chain of patches into a plan",
    operands: { input: "Patch files, a folder, URLs or a patch list" },
    required: ["output"],
    optional: ["extend", "source", "repository", "version-file", "base", "sign", "trust", "jobs", ...NETWORK],
    examples: ["plan patches/ -o ex1.plan", "plan new.patch --extend ex1.plan --source patches/ -o ex1.plan"],
    load: async () => (await import("./commands/build.ts")).plan,
  },
  apply: {
    usage: "apply <plan>",
    summary: "Bring an install to a plan's last version",
    operands: PLAN,
    required: ["dir", "source"],
    optional: ["from", "only", "trust", ...WRITING, ...NETWORK],
    examples: ["apply ex1.plan --dir game --source https://cdn.example/ex1/"],
    load: async () => (await import("./commands/install.ts")).apply,
  },
  verify: {
    usage: "verify <from>",
    summary: "Compare a game with its release, or an install with a plan",
    operands: FROM_OR_PLAN,
    required: ["dir"],
    optional: [...GAME, "source", "only", "strays", "follow-links", "jobs", ...NETWORK],
    examples: [
      "verify https://cdn.example/stable.json --dir ROOT --trust release.pub.pem",
      "verify ex1.plan --dir game --strays",
    ],
    load: async () => (await import("./commands/install.ts")).verify,
  },
  repair: {
    usage: "repair <from>",
    summary: "Verify, and fetch only what is damaged",
    operands: FROM_OR_PLAN,
    required: ["dir"],
    optional: [...GAME, "source", "only", ...WRITING, ...NETWORK],
    examples: [
      "repair https://cdn.example/stable.json --dir ROOT --trust release.pub.pem",
      "repair ex1.plan --dir game --source downloads/ --source https://cdn.example/ex1/",
    ],
    load: async () => (await import("./commands/install.ts")).repair,
  },
  patch: {
    usage: "patch <patch..>",
    summary: "Apply patches one by one, with no plan",
    operands: { patch: "Patch files, a folder of them, or URLs" },
    required: ["dir"],
    optional: ["from", "strict", "repository", "version-file", ...WRITING, ...NETWORK],
    examples: ["patch D2025.07.25.0000.0000.patch --dir game"],
    load: async () => (await import("./commands/install.ts")).patch,
  },
  inspect: {
    usage: "inspect <file>",
    summary: "Show a patch's chunks, a plan's files and savings, or a channel",
    operands: { file: "A patch, a plan, a channel or an XIVLauncher index: a file or a URL" },
    required: [],
    optional: ["html", "trust", ...NETWORK],
    examples: ["inspect ex1.plan --html ex1.html"],
    load: async () => (await import("./commands/inspect.ts")).inspect,
  },
  create: {
    usage: "create <old> <new>",
    summary: "Write a patch that turns one folder into another",
    operands: { old: "The folder as it was", new: "The folder as it should be" },
    required: ["output"],
    optional: ["repository", "version-file"],
    examples: ["create v1/ v2/ -o D2026.01.15.0000.0000.patch"],
    load: async () => (await import("./commands/build.ts")).create,
  },
  squash: {
    usage: "squash <plan>",
    summary: "Write all that an install at one version lacks as a single patch",
    operands: { plan: "A plan: a file or a URL" },
    required: ["source", "output"],
    optional: ["from", "trust", ...NETWORK],
    examples: ["squash ex1.plan --source patches/ --from 2024.05.31.0000.0000 -o D2025.07.25.0000.0000.patch"],
    load: async () => (await import("./commands/build.ts")).squash,
  },
  cat: {
    usage: "cat <plan> <path>",
    summary: "Stream one of a plan's files, with no install",
    operands: { ...PLAN, path: "The file's path in the install" },
    required: ["source"],
    optional: ["trust", "jobs", ...NETWORK],
    examples: ["cat ex1.plan movie/ex1/00004.bk2 --source patches/ > movie.bk2"],
    load: async () => (await import("./commands/cat.ts")).cat,
  },
  check: {
    usage: "check <list>",
    summary: "Check downloaded patches against their patch list",
    operands: { list: "A patch list: a file or a URL" },
    required: ["source"],
    optional: ["repository", "jobs", ...NETWORK],
    examples: ["check list.txt --repository ex1 --source downloads/"],
    load: async () => (await import("./commands/check.ts")).check,
  },
};
