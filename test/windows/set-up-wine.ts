import fs from "node:fs";
import { PREFIX, runWineTool } from "./wine.ts";

export default function setUp() {
  const isNew = !fs.existsSync(`${PREFIX}/system.reg`);
  fs.mkdirSync(PREFIX, { recursive: true });
  // A server that stays spares each program the start of Windows.
  runWineTool("wineserver", "--persistent=600");
  runWineTool("wine", "wineboot", ...(isNew ? ["--init"] : []));
  runWineTool("wine", "winecfg", "-v", "win10");
  return () => runWineTool("wineserver", "--kill");
}
