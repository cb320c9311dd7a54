// The manual's tables, links and snippets agree with the code.
import fs from "node:fs";
import path from "node:path";
import { transformSync } from "esbuild";
import { expect, test } from "vitest";
import { COMMANDS } from "../../packages/cli/src/commands.ts";
import { GLOBAL_OPTIONS, OPTIONS } from "../../packages/cli/src/options.ts";
import { start } from "../support/cli.ts";
import { describeTree, ROOT, tempFolder } from "../support/folders.ts";
import { makeGame } from "../support/game.ts";
import { blocksOf, expectToRun } from "../support/guides.ts";
import { serve } from "../support/server.ts";

const read = (file) => fs.readFileSync(path.join(ROOT, file), "utf8");
const PAGES = [
  "README.md",
  "CHANGELOG.md",
  ...fs
    .readdirSync(path.join(ROOT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const rowsOf = (page, start) =>
  read(page)
    .split("\n")
    .filter((line) => line.startsWith(`| \`${start}`))
    .map((line) => line.split(" | "));

test("the table of flags has each flag, with just the commands that take it", () => {
  const names = Object.keys(COMMANDS);
  const documented = rowsOf("docs/cli.md", "--").flatMap(([flags, commands]) => {
    const listed = commands.replace(/^all( but )?/, "").split(", ");
    const takers = names.filter((name) => listed.includes(name) !== commands.startsWith("all"));
    return Array.from(flags.matchAll(/`--(?:no-)?([\w-]+)/g), ([, flag]) => [flag, takers]);
  });
  const takes = (flag) => (name) =>
    [...GLOBAL_OPTIONS, ...COMMANDS[name].required, ...COMMANDS[name].optional].includes(flag);
  expect(Object.fromEntries(documented)).toEqual(
    Object.fromEntries(Object.keys(OPTIONS).map((flag) => [flag, names.filter(takes(flag))])),
  );
  expect(names.filter((name) => !read("docs/cli.md").includes(`| \`${name} `))).toEqual([]);
});

test("the table of errors has each code, with its fields", () => {
  const source = read("packages/common/src/errors.ts");
  const keysIn = (text) => Array.from(text.matchAll(/(\w+)\??:/g), ([, key]) => key);
  const mismatch = keysIn(/interface RegionMismatch<Digest> \{(.*?)\}/s.exec(source)[1]);
  const declared = /interface ErrorFields \{(.*?)\n\}/s.exec(source)[1].matchAll(/^ {2}(\w+): (.*);$/gm);
  const fields = Array.from(declared, ([, code, type]) => [
    code,
    (type.startsWith("Region") ? mismatch : keysIn(type)).toSorted(),
  ]);
  const documented = Array.from(read("docs/errors.md").matchAll(/^\| `(\w+)` \|([^|]*)\|/gm), ([, code, cell]) => [
    code,
    Array.from(cell.matchAll(/`(\w+)`/g), ([, key]) => key)
      .filter((key) => key !== "cause")
      .sort(),
  ]);
  expect(Object.fromEntries(documented)).toEqual(Object.fromEntries(fields));
});

test("every link leads to a file, and to a heading in it", () => {
  const anchorsOf = (file) =>
    Array.from(read(file).matchAll(/^#+ (.*)/gm), ([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const proseOf = (page) => read(page).replace(/^```[\s\S]*?^```/gm, "");
  const broken = PAGES.flatMap((page) =>
    Array.from(proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)).flatMap(([link, target, anchor]) => {
      const file = target === "" ? page : path.join(path.dirname(page), target);
      return fs.existsSync(path.join(ROOT, file)) && (anchor === "" || anchorsOf(file).includes(anchor))
        ? []
        : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

async function runModule(code, home) {
  fs.mkdirSync(path.join(home, "node_modules"));
  fs.symlinkSync(ROOT, path.join(home, "node_modules", "zipatch-toolkit"), "junction");
  fs.writeFileSync(path.join(home, "main.mjs"), transformSync(code, { loader: "ts" }).code);
  const { status, stdout, stderr } = await start(process.execPath, ["main.mjs"], { cwd: home }).ended;
  expect([status, stderr]).toEqual([0, ""]);
  return stdout;
}

test.skipIf(process.platform === "win32")(
  "the README's three examples and the launcher's command run as they stand",
  async () => {
    const [game, home] = [makeGame(), tempFolder()];
    fs.renameSync(game.tree(), path.join(home, "patches"));
    const { url } = await serve(path.join(home, "site"));
    const [player, publisher] = blocksOf("../README.md", "sh").filter((code) => code.startsWith("zipatch"));
    const local = (code) => code.replace("https://cdn.example/", url);
    // The made-up game's chains begin without a history, which `publish` warns of.
    await expectToRun(`{ ${publisher} } 2> /dev/null\n${local(player)}`, home);
    // A launcher keeps the command's input open, which a pipe that is opened for both ends does too.
    await expectToRun(`mkfifo input\n${blocksOf("launcher.md", "sh")[0].trim()} 0<> input`, home, {
      CHANNEL: `${url}stable.json`,
    });
    await runModule(local(blocksOf("../README.md", "ts")[0]), home);
    for (const root of ["FINAL FANTASY XIV", "FFXIV", "Game"])
      expect(describeTree(path.join(home, root))).toEqual(game.described());
  },
);

test("the snippets of the library's page run", async () => {
  const { files } = makeGame().chains.ex1.onDisk();
  const code = [
    `const files = ${JSON.stringify(files)};`,
    ...blocksOf("library.md", "ts"),
    "console.log(Buffer.from(bytes).toString('latin1', 2, 14));",
  ];
  expect(await runModule(code.join("\n"), tempFolder())).toBe("ZIPATCH-PLAN\n");
});
