import type { Checkpoint } from "./checkpoint.ts";

/** With the time that a save takes, this makes about one a second. */
const SAVE_INTERVAL = 750;

/** Must call `syncData` before it stores the checkpoint. */
type Save<Kind> = (checkpoint: Kind, syncData: () => Promise<void>) => Promise<void>;

/** Saves the newest checkpoint now and then, in the background. */
export class PacedSink<Kind extends Checkpoint> {
  readonly #save: Save<Kind>;
  #unsaved: { checkpoint: Kind; syncData: () => Promise<void> } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #saving: Promise<void> = Promise.resolve();
  #failure: unknown;

  constructor(save: Save<Kind>) {
    this.#save = save;
  }

  record(checkpoint: Kind, syncData: () => Promise<void>): void {
    this.#unsaved = { checkpoint, syncData };
    this.#throwFailure();
    this.#timer ??= setTimeout(() => this.#saveNewest(), SAVE_INTERVAL);
  }

  /** Saves the newest checkpoint at once. */
  async finish(): Promise<void> {
    await this.#saveNewest();
    this.#throwFailure();
  }

  /** Drops the checkpoint that is waiting to be saved. */
  discard(): void {
    this.#unsaved = undefined;
  }

  #saveNewest(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#saving = this.#saving.then(async () => {
      const unsaved = this.#unsaved;
      this.#unsaved = undefined;
      try {
        if (unsaved) await this.#save(unsaved.checkpoint, unsaved.syncData);
      } catch (error) {
        this.#failure ??= error;
      }
    });
    return this.#saving;
  }

  #throwFailure(): void {
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure !== undefined) throw failure;
  }
}
