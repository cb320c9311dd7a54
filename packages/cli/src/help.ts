import { AUDIENCES, type Command } from "./command.ts";
import { COMMANDS } from "./commands.ts";
import { GLOBAL_OPTIONS, OPTIONS, type OptionName } from "./options.ts";

type Row = [term: string, meaning: string];

const WIDEST = 110;
const NARROWEST_MEANING = 30;

function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(" ")) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + 1 + word.length <= width) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines;
}

/** Headed lists whose meanings all begin in one column. */
function layOut(sections: [heading: string, rows: Row[]][]): string[] {
  const column = 4 + Math.max(...sections.flatMap(([, rows]) => rows.map(([term]) => term.length)));
  const width = Math.max(NARROWEST_MEANING, Math.min(WIDEST, process.stdout.columns ?? WIDEST) - column);
  const line = ([term, meaning]: Row): string =>
    `  ${term}`.padEnd(column) + wrap(meaning, width).join(`\n${" ".repeat(column)}`);
  return sections
    .filter(([, rows]) => rows.length > 0)
    .map(([heading, rows]) => [heading, ...rows.map(line)].join("\n"));
}

function rowOfOption(name: OptionName): Row {
  const { spelling = `--${name}`, value, meaning } = OPTIONS[name];
  return [value === undefined ? spelling : `${spelling} ${value}`, meaning];
}

const COMMON_ROWS: Row[] = [...GLOBAL_OPTIONS.map(rowOfOption), ["-h, --help", "Show help"]];

const examplesText = (examples: string[]): string =>
  ["Examples:", ...examples.map((line) => `  zipatch ${line}`)].join("\n");

function helpOfCommand({ usage, summary, operands, required, optional, examples }: Command): string[] {
  const sections = layOut([
    ["Arguments:", Object.entries(operands)],
    ["Required:", required.map(rowOfOption)],
    ["Options:", [...optional.map(rowOfOption), ...COMMON_ROWS]],
  ]);
  return [`zipatch ${usage}`, `${summary}.`, ...sections, examplesText(examples)];
}

function helpOfProgram(): string[] {
  const groups = Object.entries(AUDIENCES).map(([audience, heading]): [string, Row[]] => {
    const commands = Object.values(COMMANDS).filter((command) => command.audience === audience);
    return [heading, commands.map(({ usage, summary }) => [`zipatch ${usage}`, summary])];
  });
  return [
    "zipatch <command>",
    "Updates and repairs game installs from ZiPatch files.",
    ...layOut([...groups, ["Options:", [...COMMON_ROWS, ["--version", "Show the version"]]]]),
    examplesText([COMMANDS.keygen, COMMANDS.publish, COMMANDS.update].map(({ examples }) => examples[0])),
  ];
}

/** The help of a command, or of the program. */
export function helpText(name: string | undefined): string {
  return (name === undefined ? helpOfProgram() : helpOfCommand(COMMANDS[name])).join("\n\n");
}
