export {
  isBusy,
  readFully,
  retryWhileBusy,
  syncDescriptor,
  syncFolder,
  writeFileAtomically,
  writeFully,
} from "./disk-io.ts";
export { outlineFile } from "./file-tasks.ts";
export { expandHome } from "./home-folder.ts";
export { type Lock, takeLock } from "./lock.ts";
export { nativeCodec } from "./native-codec.ts";
export { type ThreadOptions, type WorkerPool, withPool } from "./pool.ts";
export type { TaskInput } from "./tasks.ts";
export { failuresFromWire, withoutFailed } from "./wire-error.ts";
