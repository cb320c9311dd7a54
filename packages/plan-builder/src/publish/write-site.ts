// Writes a release into the site's folder, in an order that is safe to stop anywhere: patches, plans, the record,
// and the channels last. A note in `.zipatch` lists them first, so that the next run can finish a killed one's list.
import { fromUtf8, invalidField, STATE_FOLDER, safePath, sumOf, utf8 } from "@zipatch/common";
import { parseJsonObject, RECORD_FILE } from "@zipatch/format/internal";
import type { Publishing } from "./publishing.ts";
import type { NewFiles } from "./site-files.ts";
import type { SiteFolder } from "./site-folder.ts";

const UPLOAD_NOTE = `${STATE_FOLDER}/upload.json`;

export interface SiteChanges {
  files: NewFiles;
  /** The record and the channels, in the order in which they are written. */
  signed: Map<string, Uint8Array>;
  /** Files that no channel has named so far, which an earlier run may have put into the folder. */
  newlyNamed: readonly string[];
}

/** Reads the list of files that a killed run wrote and never reported. */
async function readUploadNote(folder: SiteFolder): Promise<string[]> {
  const bytes = await folder.read(UPLOAD_NOTE);
  const upload = bytes && parseJsonObject(fromUtf8(bytes))?.upload;
  return Array.isArray(upload) ? upload.map((address) => safePath(String(address))) : [];
}

function rankOf(address: string): number {
  if (address === RECORD_FILE) return 2;
  if (!address.includes("/")) return 3;
  return address.endsWith(".plan") ? 1 : 0;
}

/** The lock does not keep out release 1.1.0, or a run on another machine that shares the folder. */
async function refuseChangedSite({ options: { site } }: Publishing): Promise<void> {
  for (const { file, bytes } of site.found.inFolder) {
    const now = await site.folder.read(file);
    if (now && Buffer.compare(now, bytes) !== 0) {
      throw invalidField(site.folder.pathOf(file), "something else changed it during this run. Run publish again.");
    }
  }
}

/** Gives the files to upload, in order. The caller passes them on, and then calls `forgetUploads`. */
export async function writeSite({ files, signed, newlyNamed }: SiteChanges, run: Publishing): Promise<string[]> {
  const { folder } = run.options.site;
  const left = await readUploadNote(folder);
  const own = [...files.keys(), ...newlyNamed, ...signed.keys()];
  const upload = [...new Set([...left.filter((address) => !own.includes(address)), ...own])];
  upload.sort((a, b) => rankOf(a) - rankOf(b));
  await refuseChangedSite(run);
  await folder.write(UPLOAD_NOTE, utf8(JSON.stringify({ upload })));
  for (const address of left) await folder.removeUnfinished(address);
  const advance = run.track(
    "create",
    sumOf(files.values(), ({ length }) => length),
  );
  for (const [address, content] of files) {
    run.throwIfStopped();
    await (content instanceof Uint8Array ? folder.write(address, content) : folder.copyIn(address, content));
    advance(content.length);
  }
  run.throwIfStopped();
  await refuseChangedSite(run);
  for (const [address, bytes] of signed) await folder.write(address, bytes);
  const present: string[] = [];
  for (const address of upload) if ((await folder.sizeOf(address)) !== undefined) present.push(address);
  return present;
}

export const forgetUploads = (folder: SiteFolder): Promise<void> => folder.remove(UPLOAD_NOTE);
