export { checkArguments, wrongArgument } from "./arguments.ts";
export { concat, decodeText, fromHex, fromUtf8, hex, startsWith, sumOf, toHex, utf8, viewOf } from "./bytes.ts";
export { copyBytes } from "./copy-bytes.ts";
export {
  type ErrorCode,
  hasCode,
  invalidField,
  ioError,
  isProgramFault,
  locate,
  messageOf,
  requireInteger,
  sourceTooShort,
  systemCode,
  withIo,
  ZiPatchError,
} from "./errors.ts";
export {
  cancelled,
  type LogEvent,
  onAbort,
  type Progress,
  type RunOptions,
  sleep,
  throwIfCancelled,
  trackProgress,
  untilCancelled,
} from "./events.ts";
export { LIMITS } from "./limits.ts";
export {
  ancestorsOf,
  compareText,
  joinPath,
  nameOf,
  parentOf,
  pathKey,
  STATE_FOLDER,
  safeFolderPath,
  safePath,
  troubleOnWindows,
  unsafePath,
} from "./paths.ts";
export { atOnce, forEachBelow, inSlices, numbersBelow, type Pausable, sorting, withPauses } from "./pausable.ts";
export { isUrl } from "./urls.ts";
