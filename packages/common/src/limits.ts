const KIB = 2 ** 10;
const MIB = 2 ** 20;

/** Input past one of these is refused before anything is allocated for it. */
export const LIMITS = {
  chunkBytes: 512 * MIB,
  blockBytes: 4 * MIB,
  pathBytes: 4 * KIB,
  pathDepth: 64,
  targetBytes: 2 ** 40,
  patchBytes: 2 ** 44,
  /** Of a region that comes from a patch: its length, and the patch bytes that it needs. */
  regionBytes: 8 * MIB,
  planBytes: 1024 * MIB,
  /** All the paths of a plan's targets together; likewise those of its `fsOps`. */
  planPathBytes: 128 * MIB,
  patches: 16_384,
  targets: 2 ** 20,
  fsOps: 2 ** 20,
  regions: 2 ** 24,
  channelBytes: 16 * MIB,
  recordBytes: 256 * MIB,
  listBytes: 64 * MIB,
  /** A block of a list is held in memory until its digest has matched. */
  listBlockBytes: 512 * MIB,
  /** Of one channel. */
  repositories: 256,
  signatures: 16,
} as const;
