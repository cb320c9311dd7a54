// Builds the package for `npm pack` and for an install from git, fetching the build tools first if they are missing.
// It is plain JavaScript because it runs before anything is installed.
import { execSync } from "node:child_process";
import { existsSync } from "node:fs";

/** npm hands its own flags down in the environment, where these would keep the tools out of the checkout. */
const OUTER_FLAG = /^(npm_config_(global|location|prefix|install_links|dry_run|omit|only|production|json)|node_env)$/i;

const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !OUTER_FLAG.test(name)));
const hasTools = ["assemblyscript", "tsdown"].every((tool) => existsSync(`node_modules/${tool}`));
// Standard output is left to npm, since scripts read the tarball's name from it.
execSync(`npm run ${hasTools ? "build" : "setup"}`, { env, stdio: ["ignore", process.stderr, process.stderr] });
