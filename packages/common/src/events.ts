export interface Progress {
  /** `read` and `hash` are the two passes of a build; `create` is the making of a patch. */
  phase: "read" | "hash" | "apply" | "verify" | "create";
  bytesDone: number;
  /** Missing where a stream's length is not known. */
  bytesTotal: number | undefined;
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
