import yargs from "yargs";
import type { Command } from "./command.ts";
import { COMMANDS } from "./commands.ts";
import { OPTIONS } from "./options.ts";

const examplesOf = (commands: Command[], most: number): string =>
  ["Examples:", ...commands.flatMap(({ examples }) => examples.slice(0, most).map((line) => `  zipatch ${line}`))].join(
    "\n",
  );

/** The help of a command, or of the program. */
export function helpText(name: string | undefined): Promise<string> {
  const parser = yargs(name === undefined ? [] : [name])
    .scriptName("zipatch")
    .usage("$0 <command>\n\nUpdates and repairs game installs from ZiPatch files.")
    .option("json", OPTIONS.json)
    .alias("help", "h")
    .locale("en")
    .wrap(Math.min(110, process.stdout.columns ?? 110));
  if (name === undefined) parser.epilogue(examplesOf([COMMANDS.keygen, COMMANDS.publish, COMMANDS.update], 1));
  for (const command of Object.values(COMMANDS)) {
    parser.command(command.usage, command.summary, (own) => {
      for (const [operand, describe] of Object.entries(command.operands)) own.positional(operand, { describe });
      for (const option of command.required) own.option(option, { ...OPTIONS[option], demandOption: true });
      for (const option of command.optional) own.option(option, OPTIONS[option]);
      own.epilogue(examplesOf([command], 2));
    });
  }
  return parser.getHelp();
}
