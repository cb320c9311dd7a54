import yargs from "yargs";
import root from "../../../package.json" with { type: "json" };
import { type Command, UsageError } from "./command.ts";
import { COMMANDS } from "./commands.ts";
import { type Flags, OPTIONS } from "./options.ts";

type Parsed = { command: Command; operands: string[]; flags: Flags } | { text: string };

/** Gives the command to run, or the text that `--help` or `--version` asks for. */
export function parseArguments(args: string[]): Parsed {
  const parser = yargs()
    .scriptName("zipatch")
    .usage("$0 <command>\n\nUpdates and repairs game installs from ZiPatch files.")
    .example("$0 plan patches/ -o ex1.plan", "")
    .example("$0 apply ex1.plan --dir game --source patches/", "")
    .parserConfiguration({ "parse-numbers": false, "parse-positional-numbers": false, "dot-notation": false })
    .option("json", OPTIONS.json)
    .version(root.version)
    .alias("help", "h")
    .locale("en")
    .wrap(Math.min(110, process.stdout.columns ?? 110))
    .demandCommand(1, "Name a command.")
    .strict()
    .showHelpOnFail(false);
  for (const { usage, summary, operands, required, optional, examples } of Object.values(COMMANDS)) {
    parser.command(usage, summary, (command) => {
      for (const [name, describe] of Object.entries(operands)) command.positional(name, { type: "string", describe });
      for (const name of required) command.option(name, { ...OPTIONS[name], demandOption: true });
      for (const name of optional) command.option(name, OPTIONS[name]);
      command.epilogue(`Examples:\n${examples.map((example) => `  zipatch ${example}`).join("\n")}`);
    });
  }
  let [failure, text]: [Error | null | undefined, string] = [undefined, ""];
  const values = parser.parseSync(args, {}, (error, _, output) => {
    [failure, text] = [error, output];
  });
  const [name] = values._.map(String);
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  if (!failure && text !== "") return { text };
  if (failure || !command) {
    const problem = (failure as Error | undefined)?.message.replace(/\.?$/, ".") ?? "Name a command.";
    throw new UsageError(`${problem} See \`zipatch ${command ? `${name} ` : ""}--help\`.`);
  }
  const operands = Object.keys(command.operands).flatMap((operand) => values[operand] as string | string[]);
  return { command, operands, flags: values as unknown as Flags };
}
