// Starts a thread when the toolkit runs from its sources.
import { register } from "tsx/esm/api";

register();
await import("./thread-main.ts");
