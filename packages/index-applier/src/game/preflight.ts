import { joinPath, STATE_FOLDER, sumOf } from "@zipatch/common";
import { type ChunkPlace, idInUrl, type Plan } from "@zipatch/format/internal";
import { isRemote, type PatchSource } from "@zipatch/patch-source/internal";
import type { DownloadStore } from "../downloads/download-store.ts";
import { findListStart, identityOfRow, installedSizeOf, needsOfRows } from "../downloads/list-downloads.ts";
import {
  measureNeedsInSteps,
  type NeededFile,
  neededFilesOf,
  type PatchNeeds,
  storedPatchesOf,
} from "../downloads/plan-downloads.ts";
import type { StoredPatch } from "../downloads/stored-patch.ts";
import { type BlockedFile, blockedError, findBlocked, withoutCauses } from "../guards/blocked-files.ts";
import { refuseOtherRegion } from "../guards/region.ts";
import { SpaceBudget } from "../guards/space.ts";
import type { RepairChoices } from "../indexed/choose-repair.ts";
import type { UpdateChoices } from "../indexed/choose-update.ts";
import { chooseWork } from "../indexed/index-applier.ts";
import { type Simulation, simulate } from "../indexed/simulation.ts";
import { bytesOfWork } from "../indexed/work.ts";
import type { Install } from "../install/install.ts";
import type { GameRoot, RepositoryPlace } from "./game-root.ts";
import type { ListedWork } from "./list-applier.ts";
import { listRepositoryFiles } from "./repository-files.ts";

const GAME_FILE = /^(sqpack|movie)\/|\.(exe|dll)$/i;

/** Upper bounds for the bytes that a run reads from the install, and for those that its progress counts as written. */
export interface Workload extends Partial<PatchNeeds> {
  bytesToScan: number;
  bytesToWrite: number;
  /** The share of `bytesToWrite` that an earlier run has finished. */
  bytesResumed?: number;
}

/** Only an update tries the files, so that the other two can be done while the game runs. */
type Purpose = "update" | "download" | "estimate";

/** Checks space and held files for several repositories, so that no update begins unless all of them can be done. */
export class Preflight {
  readonly #root: GameRoot;
  readonly #purpose: Purpose;
  readonly #space = new SpaceBudget();
  readonly #blocked: BlockedFile[] = [];

  constructor(root: GameRoot, purpose: Purpose = "update") {
    this.#root = root;
    this.#purpose = purpose;
  }

  /**
   * Simulates an update, or a repair if there is a manifest. It gives no warnings. Only for a download does it scan
   * installed data, and then it also gives the `files` that need patch bytes.
   */
  async addPlan(
    place: RepositoryPlace,
    { plan, source }: { plan: Plan; source: PatchSource },
    choices: UpdateChoices & RepairChoices,
  ): Promise<Required<Workload> & { files: NeededFile[] }> {
    const run = this.#root.run.silent();
    const isUpdate = this.#purpose === "update";
    const isDownload = this.#purpose === "download";
    const workspace = this.#root.lookAt(place, run);
    const operation = await chooseWork(plan, workspace, {
      ...choices,
      assumesWorst: !isDownload,
      skipsHeld: !isUpdate,
    });
    const { growth, blocked } = await simulate(operation, workspace, isUpdate);
    const files = neededFilesOf(operation.work.files);
    const stored = storedPatchesOf(source);
    const needs = await run.complete(measureNeedsInSteps(plan, files, stored));
    await this.#addGrowth(workspace.install, growth, needs, stored);
    this.#addBlocked(place, blocked);
    const bytesResumed = operation.start?.resumedFrom?.bytesWritten ?? 0;
    return {
      ...needs,
      bytesToFetch: isRemote(source) || !isUpdate ? needs.bytesToFetch : 0,
      bytesToScan: operation.start?.bytesToScan ?? 0,
      bytesToWrite: bytesResumed + bytesOfWork(plan, operation.work.files),
      bytesResumed,
      files: isDownload ? files : [],
    };
  }

  /** A list does not tell which files its patches write, so all of the repository's are tried. */
  async addRows(
    { place, rows }: Pick<ListedWork, "place" | "rows">,
    store: DownloadStore | undefined,
  ): Promise<Required<Workload> & { start: ChunkPlace | undefined }> {
    const workspace = this.#root.lookAt(place);
    await refuseOtherRegion(
      workspace,
      rows.map(({ url }) => ({ repositoryId: idInUrl(url) })),
    );
    const files = await listRepositoryFiles(place.name, workspace);
    const growth = Math.max(0, installedSizeOf(rows) - sumOf(files.values(), (size) => size));
    const start = await findListStart(rows, workspace);
    const stored = await store?.open(rows.map(identityOfRow));
    const needs = needsOfRows(rows, start, stored);
    await this.#addGrowth(workspace.install, [[place.versionFile, growth]], needs, stored);

    const changes = { written: files.keys(), removed: [place.versionFile] };
    const blocked = this.#purpose === "update" ? await findBlocked(workspace, changes) : [];
    // A read-only file that is not plainly the game's may be the player's own, which no patch will write.
    this.#addBlocked(
      place,
      blocked.filter(({ path, reason }) => reason !== "readOnly" || !files.has(path) || GAME_FILE.test(path)),
    );
    const bytesResumed = start?.offset ?? 0;
    return { ...needs, bytesToScan: 0, bytesToWrite: bytesResumed + needs.bytesToRead, bytesResumed, start };
  }

  /** A download needs room for itself and for the update after it. Each repository's downloads are freed once it is updated. */
  async #addGrowth(
    install: Install,
    growth: Simulation["growth"],
    needs: PatchNeeds,
    stored: readonly StoredPatch[] = [],
  ): Promise<void> {
    const root = this.#root.lookAt({ folder: "" }).install;
    const added = this.#purpose === "download" ? needs.bytesToFetch : 0;
    const freed = added + sumOf(stored, ({ extents }) => extents.bytes);
    if (added > 0) await this.#space.reserve(root, added);
    await this.#space.add(install, growth);
    if (freed > 0) await this.#space.add(root, [[STATE_FOLDER, -freed]]);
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
