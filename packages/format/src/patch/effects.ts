import type { Block } from "./chunks.ts";

/** A change to an install's names rather than its bytes. */
export type FsAction =
  | { readonly kind: "ensureFolder" | "makeTree" | "deleteFolder" | "deleteFile"; readonly path: string }
  | { readonly kind: "removeAll"; readonly expansion: number };

/** Each of these also creates a missing file and its folders, even with a length of 0. */
export type WriteEffect = { path: string; offset: number; length: number } & (
  | { kind: "data"; data: Uint8Array; sourceOffset: number }
  | { kind: "blocks"; blocks: Block[]; sourceOffset: number }
  | { kind: "zeros" }
  | { kind: "emptyBlock" }
);

/** What a chunk does to an install, with safe paths and in bytes. */
export type Effect = WriteEffect | { kind: "truncate"; path: string } | FsAction;

export function makesFolder<Action extends { kind: string }>(action: Action): action is Action & { path: string } {
  return action.kind === "ensureFolder" || action.kind === "makeTree";
}
