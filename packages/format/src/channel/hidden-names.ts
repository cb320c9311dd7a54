// Clients of release 1.1.0 know nothing of changed versions, but they do scan at a version that the chain lacks.
// So a channel and its plans list the patch that gives a changed version under another name, with its real address.
// The new name is still a retail name if the real one is, and sorts to the same place.
import { isUrl, nameOf } from "@zipatch/common";
import type { ChannelPatch } from "./channel.ts";

const MARK = "changed";

export const hiddenNameOf = (name: string): string => name.replace(/(\.patch)?$/i, `${MARK}$1`);

/** The name that a channel's patch was published under. */
export function realNameOf({ name, address }: Pick<ChannelPatch, "name" | "address">): string {
  const real = name.replace(new RegExp(`${MARK}(\\.patch)?$`, "i"), "$1");
  const spellings = isUrl(address) ? [real, encodeURIComponent(real), encodeURI(real)] : [real];
  const fileName = nameOf(isUrl(address) ? new URL(address).pathname : address);
  return spellings.includes(fileName) ? real : name;
}
