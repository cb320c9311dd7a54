import { messageOf, TOOLKIT_VERSION } from "@zipatch/common";
import type { Argv } from "yargs";
import yargs from "yargs/yargs";
import { type Command, UsageError } from "./command.ts";
import { COMMANDS } from "./commands.ts";
import { type Flags, GLOBAL_OPTIONS, OPTIONS, type OptionName } from "./options.ts";
import { expandWildcards, mendQuotes } from "./shell-arguments.ts";

type Parsed = { command: Command; operands: string[]; flags: Flags } | { text: string };

const NAMES = Object.keys(OPTIONS) as OptionName[];
const SWITCHES: string[] = NAMES.filter((name) => OPTIONS[name].value === undefined);
const WIDEST_HELP = 110;

/** A key's header, the start of every Ed25519 key's body, or the header in base64. Messages repeat arguments, and end up in logs. */
const PRIVATE_KEY = /PRIVATE KEY-----|M[CF][4EM]CAQ[AE]wBQYDK2Vw|LS0tLS1CRUdJTiBQUklW/;

/** Every value stays the text that was typed, since a version such as 1.10 is no number. */
const PARSING = {
  "camel-case-expansion": false,
  "dot-notation": false,
  "parse-numbers": false,
  "parse-positional-numbers": false,
  "strip-aliased": true,
};

const camelCase = (name: string): string => name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());

const takesSeveral = ({ usage }: Command): boolean => /\.\.[>\]]$/.test(usage);

function addOptions(parser: Argv, names: readonly OptionName[], demandOption = false): Argv {
  for (const name of names) {
    const { meaning, value, alias } = OPTIONS[name];
    const describe = value === undefined ? meaning : `${value}: ${meaning}`;
    parser.option(name, { type: value === undefined ? "boolean" : "string", describe, alias, demandOption });
  }
  return parser;
}

/**
 * Operands are not declared as positionals, because yargs would take `<from>` and `--from` for the same thing.
 * `wordsBefore` is 1 if the parser does not take the command's name away.
 */
function defineCommand(parser: Argv, command: Command, wordsBefore = 0): Argv {
  const { usage, summary, operands, required, optional, examples } = command;
  const names = Object.keys(operands);
  const meanings = Object.entries(operands).map(([name, meaning]) => `\n  <${name}>  ${meaning}`);
  const fewest = usage.endsWith("..]") ? 0 : names.length;
  const most = takesSeveral(command) ? Number.POSITIVE_INFINITY : names.length;
  return addOptions(addOptions(parser, required, true), optional)
    .usage(`zipatch ${usage}\n\n${summary}.${meanings.length > 0 ? "\n" : ""}${meanings.join("")}`)
    .demandCommand(
      wordsBefore + fewest,
      wordsBefore + most,
      `${usage.replace(/^\w+ /, "")} is missing`,
      "There are too many arguments",
    )
    .strictCommands(false)
    .example(examples.map((line): [string] => [`zipatch ${line}`]));
}

function flagsOf(values: Record<string, unknown>): Flags {
  const entries = NAMES.filter((name) => name in values).map((name) => {
    try {
      return [camelCase(name), OPTIONS[name].parse?.(values[name]) ?? values[name]];
    } catch (error) {
      throw new Error(`--${name} ${messageOf(error)}`);
    }
  });
  return Object.fromEntries(entries);
}

/** yargs would take `--dry-run=yes` for a no. */
function refuseValuesOfSwitches(args: readonly string[]): void {
  for (const arg of args) {
    const [, flag, name, value] = /^(--(?:no-)?([\w-]+))=(.*)$/s.exec(arg) ?? [];
    if (SWITCHES.includes(name) && value !== "true" && value !== "false") throw new Error(`${flag} takes no value`);
  }
}

function newParser(): Argv {
  const parser = yargs()
    .scriptName("zipatch")
    .detectLocale(false)
    .parserConfiguration(PARSING)
    .wrap(Math.min(WIDEST_HELP, process.stdout.columns || WIDEST_HELP))
    .version(TOOLKIT_VERSION)
    .alias("help", "h")
    .strictOptions();
  return addOptions(parser, GLOBAL_OPTIONS);
}

function defineProgram(): Argv {
  const parser = newParser()
    .usage("zipatch <command>\n\nUpdates and repairs game installs from ZiPatch files.")
    .demandCommand(1, "Name a command")
    .recommendCommands()
    .strictCommands();
  for (const [name, command] of Object.entries(COMMANDS)) {
    parser.command(name, command.summary, (own) => defineCommand(own, command));
  }
  return parser.completion("completion", "Print a completion script for bash or zsh");
}

const commandNamed = (name: string): Command | undefined =>
  Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;

/** yargs takes a last word `help` for that command, though it may be a folder or a file of a plan. */
const HELP_AS_VALUE = "\0help";

function parseWithYargs(
  args: readonly string[],
): Promise<{ error: unknown; values: Record<string, unknown>; output: string }> {
  const [first, ...rest] = args;
  const words = first === "help" ? [...rest, "--help"] : args.map((arg) => (arg === "help" ? HELP_AS_VALUE : arg));
  const restore = (_: string, value: unknown): unknown => (value === HELP_AS_VALUE ? "help" : value);
  // yargs goes on checking after a failure, and its first message is the one that has a suggestion.
  let error: unknown;
  // Given the whole program, yargs parses twice and lays out a help that nobody asked for, which takes 40 ms.
  const command = commandNamed(first);
  const program = (command ? defineCommand(newParser(), command, 1) : defineProgram()).fail((message) => {
    error ??= new Error(message.startsWith("Did you mean") ? `Unknown command. ${message}` : message);
  });
  return new Promise((resolve) => {
    program.parse(words, {}, (_, values, output) => {
      resolve({ error, values: JSON.parse(JSON.stringify(values ?? {}), restore), output });
    });
  });
}

/** Gives the command to run, or the text that `--help`, `--version` or `completion` asks for. */
export async function parseArguments(typed: readonly string[]): Promise<Parsed> {
  if (typed.some((arg) => PRIVATE_KEY.test(arg))) {
    throw new UsageError(
      "An argument holds a private key, and is not shown. Give the path of the key's file, or env:NAME.",
    );
  }
  if (typed[0] === "--get-yargs-completions") {
    // A shell asks for these, and yargs prints them by itself.
    await defineProgram().exitProcess(false).parseAsync(typed);
    return { text: "" };
  }
  const args = mendQuotes(typed);
  const { error, values, output } = await parseWithYargs(args);
  const [name = "", ...operands] = ((values._ ?? []) as unknown[]).map(String);
  const command = commandNamed(name);
  if (!error && (output !== "" || !command)) return { text: output };
  let flags: Flags;
  try {
    if (error || !command) throw error;
    refuseValuesOfSwitches(args);
    flags = flagsOf(values);
    if (operands.includes("")) throw new Error("An argument is empty");
  } catch (problem) {
    const sentence = messageOf(problem).replace(/[^.?]$/, "$&.");
    throw new UsageError(`${sentence} See \`zipatch ${command ? `${name} ` : ""}--help\`.`);
  }
  return { command, flags, operands: takesSeveral(command) ? operands.flatMap(expandWildcards) : operands };
}
