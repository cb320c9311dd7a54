// The one place where a run's progress becomes events. The work reports the bytes that it has finished, the network
// reports the bytes that arrive, and whatever may take long says that it is being waited for. The meter joins these, and
// repeats the newest event while nothing else happens, so that a player never sees a silent run.

import type { Progress } from "./events.ts";
import type { Run } from "./run.ts";
import { Speedometer } from "./speedometer.ts";

export interface Activity {
  activity: NonNullable<Progress["activity"]>;
  detail?: string;
}

/** Half of the second that is promised, since a timer can be late. */
const HEARTBEAT_MILLISECONDS = 400;

/** A download counts as under way for this long after its last byte. */
const DOWNLOADING_MILLISECONDS = 1000;

const ACTIVITY_OF_PHASE = {
  read: "reading",
  hash: "hashing",
  apply: "writing",
  verify: "verifying",
  create: "writing",
};

export class ProgressMeter {
  /** The patch bytes that the run will download, once that is known. */
  bytesToDownload: number | undefined;
  bytesDownloaded = 0;
  /** The patch bytes that came from a disk, and so were not downloaded. */
  bytesReadLocally = 0;
  /** An update of a whole game sets this. Any other run has only its own count. */
  overallOf: ((progress: Progress) => Progress["overall"]) | undefined;

  readonly #run: Run;
  readonly #waits = new Set<() => Activity>();
  readonly #downloadSpeed = new Speedometer();
  readonly #workSpeed = new Speedometer();
  #newest: Progress | undefined;
  #lastByteAt = Number.NEGATIVE_INFINITY;
  #lastEventAt = performance.now();
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(run: Run) {
    this.#run = run;
    // Work that outlives its run must not start a timer that nobody would stop.
    const isWanted = (run.options.onProgress || run.options.onLog) && !run.signal.aborted;
    if (isWanted) this.#timer = setInterval(() => this.#beat(), HEARTBEAT_MILLISECONDS / 2);
  }

  report(progress: Progress): void {
    this.#newest = progress;
    this.#emit(progress);
  }

  /** Gives the heartbeat something to repeat, for a step that is usually too short to be worth an event. */
  standBy(progress: Progress): void {
    this.#newest = progress;
  }

  noteDownloaded(bytes: number): void {
    this.bytesDownloaded += bytes;
    this.#lastByteAt = performance.now();
  }

  /** Says that something is being waited for, until the function that this returns is called. */
  beginWait(describe: () => Activity): () => void {
    this.#waits.add(describe);
    return () => this.#waits.delete(describe);
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #beat(): void {
    if (performance.now() - this.#lastEventAt < HEARTBEAT_MILLISECONDS) return;
    if (this.#newest) this.#emit(this.#newest);
    // Released programs expect a repository in every progress event, and none is known yet.
    const wait = this.#newest && this.#run.options.onProgress ? undefined : this.#currentWait();
    if (!wait) return;
    this.#lastEventAt = performance.now();
    this.#run.log({ event: "activity", activity: wait.activity, message: wait.detail ?? wait.activity });
  }

  /** While bytes arrive, a connection that is in trouble is no news. Otherwise a retry says most. */
  #currentWait(): Activity | undefined {
    const waits = Array.from(this.#waits, (describe) => describe());
    const retry = waits.find(({ activity }) => activity === "retrying");
    const isDownloading = performance.now() - this.#lastByteAt < DOWNLOADING_MILLISECONDS;
    if (isDownloading && waits.at(-1)?.activity !== "syncing" && waits.length > 0) return { activity: "downloading" };
    return retry ?? waits.at(-1);
  }

  #emit(progress: Progress): void {
    if (!this.#run.options.onProgress) return;
    this.#lastEventAt = performance.now();
    const { phase, bytesDone, bytesTotal } = progress;
    const own = phase === "apply" && bytesTotal !== undefined ? { bytesDone, bytesTotal } : undefined;
    const overall = this.overallOf ? this.overallOf(progress) : own;
    const download = this.#download(progress);
    const secondsLeft = this.#secondsLeft(progress, download);
    this.#run.deliver({
      ...progress,
      ...(this.#currentWait() ?? { activity: progress.activity ?? ACTIVITY_OF_PHASE[phase] }),
      ...(overall && { overall }),
      ...(download && { download }),
      ...(secondsLeft !== undefined && { secondsLeft }),
    });
  }

  #download({ phase, bytesDone, bytesTotal }: Progress): Progress["download"] {
    if (this.bytesToDownload === undefined) return undefined;
    // Framing and retries make a few more bytes arrive than were expected.
    const expected = Math.max(0, this.bytesToDownload);
    const arrived = Math.min(this.bytesDownloaded, expected);
    const isOver = phase === "apply" && bytesDone === bytesTotal;
    const bytesPerSecond = this.#downloadSpeed.measure(this.bytesDownloaded);
    return { bytesDone: arrived, bytesTotal: isOver ? arrived : expected, bytesPerSecond };
  }

  /** A player waits for the download, if there is one. Without one, the speed of the work tells. */
  #secondsLeft({ bytesDone, bytesTotal }: Progress, download: Progress["download"]): number | undefined {
    const workSpeed = this.#workSpeed.measure(bytesDone);
    const toDownload = download ? download.bytesTotal - download.bytesDone : 0;
    if (toDownload > 0 && download?.bytesPerSecond) return Math.ceil(toDownload / download.bytesPerSecond);
    return bytesTotal && workSpeed > 0 ? Math.ceil((bytesTotal - bytesDone) / workSpeed) : undefined;
  }
}
