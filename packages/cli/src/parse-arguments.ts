import parse from "yargs-parser";
import root from "../../../package.json" with { type: "json" };
import { type Command, UsageError } from "./command.ts";
import { COMMANDS } from "./commands.ts";
import { type Flags, OPTIONS, type OptionName } from "./options.ts";

type Parsed = { command: Command; operands: string[]; flags: Flags } | { text: string };

const namesOfType = (type: string): string[] =>
  Object.entries(OPTIONS).flatMap(([name, option]) => (option.type === type ? [name] : []));

function flagsOf(command: Command, values: Record<string, unknown>): Flags {
  const allowed: string[] = ["json", ...command.required, ...command.optional];
  const unknown = Object.keys(values).find((name) => !allowed.includes(name));
  if (unknown !== undefined) throw new Error(`Unknown option --${unknown}.`);
  const missing = command.required.find((name) => !(name in values));
  if (missing !== undefined) throw new Error(`--${missing} is required.`);
  const entries = Object.entries(values).map(([name, value]) => {
    const { coerce } = OPTIONS[name as OptionName];
    return [parse.camelCase(name), coerce ? coerce(value) : value];
  });
  return Object.fromEntries(entries);
}

function checkOperands({ usage, operands }: Command, given: string[]): string[] {
  const names = Object.keys(operands);
  if (given.length < names.length && !usage.endsWith("..]")) throw new Error(`<${names[given.length]}> is missing.`);
  if (given.length > names.length && !/\.\.[>\]]$/.test(usage)) throw new Error("There are too many arguments.");
  if (given.includes("")) throw new Error("An argument is empty.");
  return given;
}

/**
 * Gives the command to run, or the text that `--help` or `--version` asks for. Only yargs' parser
 * is loaded for a run, because the rest of it takes as long to load as Node takes to start.
 */
export async function parseArguments(args: string[]): Promise<Parsed> {
  const {
    _: words,
    help,
    version,
    ...values
  } = parse(args, {
    string: namesOfType("string"),
    boolean: ["help", "version", ...namesOfType("boolean")],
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
    return { text: await (await import("./help.ts")).helpText(topic) };
  }
  if (!command) {
    const problem = name === undefined ? "Name a command" : `"${name}" is no command. Name one`;
    throw new UsageError(`${problem}: ${Object.keys(COMMANDS).join(", ")}. See \`zipatch --help\`.`);
  }
  try {
    // The parser would take --dry-run=yes for a no.
    const vague = args.find((arg) =>
      namesOfType("boolean").includes(/^--(?:no-)?([\w-]+)=(?!(true|false)$)/.exec(arg)?.[1] ?? ""),
    );
    if (vague) throw new Error(`${vague.split("=")[0]} takes no value.`);
    return { command, flags: flagsOf(command, values), operands: checkOperands(command, operands) };
  } catch (error) {
    throw new UsageError(`${(error as Error).message} See \`zipatch ${name} --help\`.`);
  }
}
