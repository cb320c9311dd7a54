// Starts a thread when the toolkit runs from its sources. The build puts thread-main.ts under this name.
import { register } from "tsx/esm/api";

register();
await import("./thread-main.ts");
