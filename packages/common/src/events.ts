interface ByteCount {
  bytesDone: number;
  bytesTotal: number;
}

/** An event comes at least every second, even while nothing moves. */
export interface Progress {
  /** `read` and `hash` are the two passes of a build; `create` is the making of a patch. */
  phase: "read" | "hash" | "apply" | "verify" | "create";
  bytesDone: number;
  /** Missing where a stream's length is not known. */
  bytesTotal: number | undefined;
  /** What is being done or waited for. More values may come. */
  activity?:
    | "checking"
    | "connecting"
    | "downloading"
    | "waiting"
    | "retrying"
    | "verifying"
    | "writing"
    | "syncing"
    | (string & {});
  /** What is being waited for, in words: "no answer from cdn.example, trying again in 4 s". */
  detail?: string;
  /** The whole update, with what earlier runs have finished. It never goes back, so a bar draws this. */
  overall?: ByteCount;
  /** The patch bytes that this run downloads, counted as they arrive. */
  download?: ByteCount & { bytesPerSecond: number };
  /** An estimate. It is absent while there is none. */
  secondsLeft?: number;
}

/** One line of the record of a run. Its other fields depend on `event`, and more events may come. */
export interface LogEvent {
  event: string;
  /** The same in words. It holds no header value, password or signed query. */
  message: string;
  [field: string]: unknown;
}

/** What every long-running call takes. */
export interface RunOptions {
  /** Stops the run with `Cancelled`. Nothing is rolled back. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
  onWarning?: (message: string) => void;
  onLog?: (event: LogEvent) => void;
}
