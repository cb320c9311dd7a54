// Records `status` and `update` on a real terminal, and draws that as docs/update.svg. It needs util-linux's `script`.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import xterm from "@xterm/headless";
import { MadeUpGame } from "../examples/made-up-game.ts";
import { serveFolder } from "../examples/range-server.ts";

const PROGRAM = resolve("dist/zipatch.js");
const COLUMNS = 100;
const ROWS = 14;
const FRAME_MILLISECONDS = 400;
/** The result stays on the screen for this many frames. */
const LAST_FRAMES = 10;
const CELL = { width: 8.4, height: 19 };
const MARGIN = 16;
const LINK = { latency: 30, bytesPerSecond: 2e6 };

/** Gives the screen's lines at each frame. */
async function record(commands: string[], cwd: string): Promise<string[][]> {
  const terminal = new xterm.Terminal({ cols: COLUMNS, rows: ROWS, allowProposedApi: true });
  const show = (text: string | Uint8Array): Promise<void> => new Promise((done) => terminal.write(text, done));
  const screen = (): string[] =>
    Array.from({ length: ROWS }, (_, row) => terminal.buffer.active.getLine(row)?.translateToString(true) ?? "");
  const frames: string[][] = [];
  const timer = setInterval(() => frames.push(screen()), FRAME_MILLISECONDS);
  for (const command of commands) {
    await show(`$ zipatch ${command}\r\n`);
    const line = `stty cols ${COLUMNS}; "${process.execPath}" "${PROGRAM}" ${command}`;
    const env = { ...process.env, no_proxy: "127.0.0.1" };
    const child = spawn("script", ["--quiet", "--command", line, "/dev/null"], { cwd, env });
    child.stdout.on("data", show);
    await once(child, "close");
    await show("\r\n");
  }
  clearInterval(timer);
  return [...frames, screen()];
}

function textOf(line: string, row: number): string {
  // Spaces that do not break are not collapsed either.
  const text = line.replaceAll(" ", "\u00a0").replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`);
  const colour = line.startsWith("$") ? ' fill="#8fd18f"' : "";
  return line && `<text x="${MARGIN}" y="${MARGIN + CELL.height * (row + 0.75)}"${colour}>${text}</text>`;
}

/** A viewer that does not animate shows the middle frame. */
function draw(frames: string[][]): string {
  const slots = frames.length + LAST_FRAMES;
  const groups = frames.map((lines, frame) => {
    const shows = (slot: number): boolean => Math.min(slot, frames.length - 1) === frame;
    const values = Array.from({ length: slots }, (_, slot) => Number(shows(slot))).join(";");
    const timing = `dur="${slots * FRAME_MILLISECONDS}ms" repeatCount="indefinite" calcMode="discrete"`;
    const animation = `<animate attributeName="opacity" values="${values}" ${timing}/>`;
    return `<g opacity="${Number(frame === frames.length >> 1)}">${animation}${lines.map(textOf).join("")}</g>`;
  });
  const size = `width="${2 * MARGIN + COLUMNS * CELL.width}" height="${2 * MARGIN + ROWS * CELL.height}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="monospace" font-size="14" fill="#e6e6e6">
<title>zipatch status and zipatch update in a terminal</title><rect width="100%" height="100%" rx="8" fill="#1d2026"/>
${groups.join("\n")}
</svg>
`;
}

const home = mkdtempSync(join(tmpdir(), "zipatch-picture-"));
const server = await serveFolder(join(home, "site"), LINK);
try {
  await new MadeUpGame().writePatches(join(home, "patches"));
  for (const line of ["keygen -o release", "publish patches --site site --sign release.pem"]) {
    execFileSync(process.execPath, [PROGRAM, ...line.split(" ")], { cwd: home });
  }
  const place = `${server.url}stable.json --dir . --trust ../release.pub.pem`;
  const root = mkdtempSync(join(home, "root-"));
  writeFileSync("docs/update.svg", draw(await record([`status ${place}`, `update ${place}`], root)));
} finally {
  server.close();
  rmSync(home, { recursive: true, force: true });
}
