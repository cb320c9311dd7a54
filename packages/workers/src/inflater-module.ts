import { readFileSync } from "node:fs";

/** The compiled assembly/inflate.ts. The build puts the bytes themselves here, so that a bundle needs no file beside it. */
export const readInflaterModule = (): Uint8Array => readFileSync(new URL("./inflate.wasm", import.meta.url));
