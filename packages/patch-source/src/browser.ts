export { HttpPatchSource } from "./http/http-source.ts";
export * from "./portable.ts";
