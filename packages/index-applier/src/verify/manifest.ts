import { crc32 } from "node:zlib";
import { type CooperativeTask, inSlices, invalidField, requireInteger } from "@zipatch/common";
import { type Extent, firstRegionAfter, type Plan, packPlanInSteps } from "@zipatch/format/internal";
import type { FileStamp } from "../install/install.ts";
import { crcOfJson } from "../state/checksummed-json.ts";

/** What is wrong with one file. */
export interface Damage {
  path: string;
  /** The first that applies. A file of the wrong size may have bad regions too. */
  reason: "missing" | "unreadable" | "wrongSize" | "badRegions";
  targetIndex: number;
  /** It is exact for a file that the plan holds whole, and otherwise a lower bound. */
  expectedSize: number;
  actualSize?: number;
  /** The numbers of the regions to write again, in order. */
  regions: number[];
  /** Ranges between regions that should be zeros and are not. */
  gaps: Extent[];
  /** Why the file cannot be read. */
  message?: string;
  /** Set if the file is unreadable only because another program holds it. It may well be undamaged. */
  held?: true;
  /** Set if the file differs only where the patches after the install's version write. An update mends that. */
  outdated?: true;
}

/** The findings of a verification, as plain data. `IndexApplier.repair` carries it out. */
export interface RepairManifest {
  planCrc32: number;
  /** The globs that the verification was limited to; empty for all files. */
  only: string[];
  /** Never true where `only` matched no file. */
  isClean: boolean;
  damaged: Damage[];
  /** Files that the plan does not know, if they were asked for. They are not damage. */
  strays?: string[];
  filesChecked: number;
  bytesChecked: number;
  /** The install's version, where that is newer than the plan. What differs is then no damage. */
  newerVersion?: string;
  /** Set if some files differ, and all of them are only `outdated`. */
  isOnlyOutdated?: true;
  /**
   * Checksums of the files' sizes and times, and of the findings. A repair verifies again if the files have changed.
   */
  marks?: { install: number; findings: number };
}

export function digestOfInstall(identity: string, files: readonly (FileStamp | undefined)[]): number {
  return crcOfJson([identity, files.map((file) => file && [file.size, file.modified])]);
}

/** The CRC32 of the JSON of `[targetIndex, regions, gaps.length]` for each finding. */
export function* digestFindingsInSteps(damaged: readonly Damage[]): CooperativeTask<number> {
  let mark = crc32("[");
  for (const [place, { targetIndex, regions, gaps }] of damaged.entries()) {
    mark = crc32(`${place > 0 ? "," : ""}[${targetIndex},[`, mark);
    yield* inSlices(regions.length, (start, end) => {
      mark = crc32(`${start > 0 ? "," : ""}${regions.slice(start, end)}`, mark);
    });
    mark = crc32(`],${gaps.length}]`, mark);
  }
  return crc32("]", mark);
}

/** A manifest may have been stored, so it is not taken on trust. */
export function* checkManifestInSteps(manifest: RepairManifest, plan: Plan): CooperativeTask {
  if (manifest.planCrc32 !== (yield* packPlanInSteps(plan)).crc32)
    throw invalidField("manifest", "it is of another plan. Verify again.");
  let nextTarget = 0;
  for (const { targetIndex, regions, gaps } of manifest.damaged) {
    requireInteger("manifest's target", targetIndex, nextTarget, plan.targets.length - 1);
    if (!Array.isArray(regions) || !Array.isArray(gaps)) {
      throw invalidField("manifest", "a finding lacks its regions or gaps.");
    }
    yield;
    nextTarget = targetIndex + 1;
    const target = plan.targets[targetIndex];
    const context = `manifest's region of ${target.path}`;
    for (const index of regions) requireInteger(context, index, 0, target.regions.length - 1);
    for (const gap of gaps) {
      requireInteger(`manifest's gap in ${target.path}`, gap.offset, 0, target.regions.end);
      const next = target.regions.at(firstRegionAfter(target, gap.offset));
      requireInteger(`length of the manifest's gap in ${target.path}`, gap.length, 1, (next?.offset ?? 0) - gap.offset);
    }
  }
}
