import { joinPath, sumOf } from "@zipatch/common";
import { idInUrl, type Plan } from "@zipatch/format/internal";
import { type BlockedFile, blockedError, findBlocked, withoutCauses } from "../guards/blocked-files.ts";
import { refuseOtherRegion } from "../guards/region.ts";
import { SpaceBudget } from "../guards/space.ts";
import type { RepairChoices } from "../indexed/choose-repair.ts";
import type { UpdateChoices } from "../indexed/choose-update.ts";
import { chooseWork } from "../indexed/index-applier.ts";
import { simulate } from "../indexed/simulation.ts";
import { bytesOfWork } from "../indexed/work.ts";
import type { GameRoot, RepositoryPlace } from "./game-root.ts";
import type { ListedWork } from "./list-applier.ts";
import { listRepositoryFiles } from "./repository-files.ts";

const GAME_FILE = /^(sqpack|movie)\/|\.(exe|dll)$/i;

/** Upper bounds for the bytes that a run reads from the install, and for those that its progress counts as written. */
export interface Workload {
  bytesToScan: number;
  bytesToWrite: number;
}

/** Checks space and held files for several repositories, so that no update begins unless all of them can be done. */
export class Preflight {
  readonly #root: GameRoot;
  readonly #space = new SpaceBudget();
  readonly #blocked: BlockedFile[] = [];

  constructor(root: GameRoot) {
    this.#root = root;
  }

  /** Simulates an update, or a repair if there is a manifest. It reads no installed data, and gives no warnings. */
  async addPlan(place: RepositoryPlace, plan: Plan, choices: UpdateChoices & RepairChoices): Promise<Workload> {
    const workspace = this.#root.lookAt(place, this.#root.run.silent());
    const operation = await chooseWork(plan, workspace, { ...choices, assumesWorst: true });
    const { growth, blocked } = await simulate(operation, workspace);
    await this.#space.add(workspace.install, growth);
    this.#addBlocked(place, blocked);
    const bytesToWrite = (operation.start?.resumedFrom?.bytesWritten ?? 0) + bytesOfWork(plan, operation.work.files);
    return { bytesToScan: operation.start?.bytesToScan ?? 0, bytesToWrite };
  }

  /** A list does not tell which files its patches write, so all of the repository's are tried. */
  async addRows({ place, rows }: ListedWork): Promise<void> {
    const workspace = this.#root.lookAt(place);

    await refuseOtherRegion(
      workspace,
      rows.map(({ url }) => ({ repositoryId: idInUrl(url) })),
    );
    const files = await listRepositoryFiles(place.name, workspace);
    const largest = rows.reduce((most, { installedSize = 0 }) => Math.max(most, installedSize), 0);
    const growth = Math.max(0, largest - sumOf(files.values(), (size) => size));
    await this.#space.add(workspace.install, [[place.versionFile, growth]]);
    const blocked = await findBlocked(workspace, { written: files.keys(), removed: [place.versionFile] });
    // A read-only file that is not plainly the game's may be the player's own, which no patch will write.
    this.#addBlocked(
      place,
      blocked.filter(({ path, reason }) => reason !== "readOnly" || !files.has(path) || GAME_FILE.test(path)),
    );
  }

  get blocked(): BlockedFile[] {
    return withoutCauses(this.#blocked);
  }

  /** The error for files that are held, or else for a disk that is too full. */
  get obstacle(): Error | undefined {
    return this.#blocked.length > 0 ? blockedError(this.#blocked) : this.#space.shortage;
  }

  #addBlocked({ folder }: RepositoryPlace, blocked: readonly BlockedFile[]): void {
    for (const file of blocked) {
      const path = file.path === "." ? folder || "." : joinPath(folder, file.path);
      if (!this.#blocked.some((other) => other.path === path)) this.#blocked.push({ ...file, path });
    }
  }
}
