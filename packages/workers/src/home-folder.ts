import { homedir } from "node:os";

/** No shell expands a `~` that is quoted, comes from a settings file, or is typed into cmd.exe. */
export const expandHome = (path: string): string => path.replace(/^~(?=$|[/\\])/, () => homedir());
