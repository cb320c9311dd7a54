import parse from "yargs-parser";
import root from "../../../package.json" with { type: "json" };
import { type Command, UsageError } from "./command.ts";
import { COMMANDS } from "./commands.ts";
import { helpText } from "./help.ts";
import { type Flags, GLOBAL_OPTIONS, OPTIONS, type OptionName } from "./options.ts";
import { expandWildcards, mendQuotes } from "./shell-arguments.ts";

type Parsed = { command: Command; operands: string[]; flags: Flags } | { text: string };

const NAMES = Object.keys(OPTIONS) as OptionName[];
const SWITCHES: string[] = NAMES.filter((name) => OPTIONS[name].value === undefined);

/** A key's header, the start of every Ed25519 key's body, or the header in base64. Messages repeat arguments, and end up in logs. */
const PRIVATE_KEY = /PRIVATE KEY-----|M[CF][4EM]CAQ[AE]wBQYDK2Vw|LS0tLS1CRUdJTiBQUklW/;

function parseOption(name: OptionName, given: unknown): unknown {
  try {
    return OPTIONS[name].parse?.(given) ?? given;
  } catch (error) {
    throw new Error(`--${name} ${(error as Error).message}.`);
  }
}

function flagsOf(command: Command, values: Record<string, unknown>): Flags {
  const allowed: string[] = [...GLOBAL_OPTIONS, ...command.required, ...command.optional];
  const unknown = Object.keys(values).find((name) => !allowed.includes(name));
  if (unknown !== undefined) throw new Error(`Unknown option --${unknown}.`);
  const missing = command.required.find((name) => !(name in values));
  if (missing !== undefined) throw new Error(`--${missing} is required.`);
  const entries = Object.entries(values).map(([name, value]) => [
    parse.camelCase(name),
    parseOption(name as OptionName, value),
  ]);
  return Object.fromEntries(entries);
}

/** The parser would take `--dry-run=yes` for a no. */
function refuseValuesOfSwitches(args: readonly string[]): void {
  for (const arg of args) {
    const [, flag, name, value] = /^(--(?:no-)?([\w-]+))=(.*)$/s.exec(arg) ?? [];
    if (SWITCHES.includes(name) && value !== "true" && value !== "false") throw new Error(`${flag} takes no value.`);
  }
}

const takesSeveral = ({ usage }: Command): boolean => /\.\.[>\]]$/.test(usage);

function checkOperands(command: Command, given: string[]): void {
  const { usage, operands } = command;
  const names = Object.keys(operands);
  if (given.length < names.length && !usage.endsWith("..]")) throw new Error(`<${names[given.length]}> is missing.`);
  if (given.length > names.length && !takesSeveral(command)) throw new Error("There are too many arguments.");
  if (given.includes("")) throw new Error("An argument is empty.");
}

/** Gives the command to run, or the text that `--help` or `--version` asks for. */
export function parseArguments(typed: readonly string[]): Parsed {
  if (typed.some((arg) => PRIVATE_KEY.test(arg))) {
    throw new UsageError(
      "An argument holds a private key, and is not shown. Give the path of the key's file, or env:NAME.",
    );
  }
  const args = mendQuotes(typed);
  const {
    _: words,
    help,
    version,
    ...values
  } = parse(args, {
    string: NAMES.filter((name) => !SWITCHES.includes(name)),
    boolean: ["help", "version", ...SWITCHES],
    alias: { output: "o", help: "h" },
    configuration: {
      "camel-case-expansion": false,
      "dot-notation": false,
      "parse-numbers": false,
      "parse-positional-numbers": false,
      "strip-aliased": true,
    },
  });
  const [name, ...operands] = words.map(String);
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  if (version) return { text: root.version };
  if (help || name === "help") {
    const topic = [name, ...operands].find((word) => Object.hasOwn(COMMANDS, word));
    return { text: helpText(topic) };
  }
  if (!command) {
    const problem = name === undefined ? "Name a command" : `"${name}" is no command. Name one`;
    throw new UsageError(`${problem}: ${Object.keys(COMMANDS).join(", ")}. See \`zipatch --help\`.`);
  }
  let flags: Flags;
  try {
    refuseValuesOfSwitches(args);
    flags = flagsOf(command, values);
    checkOperands(command, operands);
  } catch (error) {
    throw new UsageError(`${(error as Error).message} See \`zipatch ${name} --help\`.`);
  }
  return { command, flags, operands: takesSeveral(command) ? operands.flatMap(expandWildcards) : operands };
}
