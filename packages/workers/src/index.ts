export * from "./block-hasher.ts";
export * from "./disk-io.ts";
export { outlineFile } from "./file-tasks.ts";
export { expandHome } from "./home-folder.ts";
export { type Lock, takeLock } from "./lock.ts";
export { nativeCodec } from "./native-codec.ts";
export { digestsOfFile, type ThreadOptions, threadsFor, type WorkerPool } from "./pool.ts";
export type { TaskInput } from "./tasks.ts";
export { failuresFromWire, withoutFailed } from "./wire-error.ts";
