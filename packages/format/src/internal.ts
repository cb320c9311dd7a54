// What the other packages of the toolkit share beside what users get, by subject.

export {
  type Channel,
  type ChannelPatch,
  type ChannelPlan,
  type ChannelRepository,
  chainOfRepository,
  planFor,
  type VersionHistory,
} from "./channel/channel.ts";

// Channels
export {
  badSignature,
  decodeTrustedChannel,
  decodeUntrustedChannel,
  findSigners,
  looksLikeChannel,
  refuseExpired,
  signChannel,
} from "./channel/channel-file.ts";
export { hiddenNameOf, realNameOf } from "./channel/hidden-names.ts";
export { decodePayload } from "./channel/payload.ts";
export {
  decodeTrustedRecord,
  type PositionRanges,
  RECORD_FILE,
  type RecordedFile,
  type RecordedPatch,
  type RecordedRelease,
  type RecordedRepository,
  type SiteRecord,
  signRecord,
} from "./channel/site-record.ts";
// Inflating and CRCs
export { type Codec, OUTPUT_TOO_SMALL } from "./codec/codec.ts";
export { portableCodec } from "./codec/portable-codec.ts";
export { asFileName, parseJsonObject } from "./fields.ts";
// The game's names, versions and layout
export { duplicatePatch, inChainOrder, refuseMixedFolder, refuseMixedUp } from "./game/chain-order.ts";
export {
  folderOfRepository,
  inUpdateOrder,
  isExpansion,
  layoutsOfUrl,
  patchFolderOf,
  retailLayoutsOf,
  retailPlaceOf,
} from "./game/game-layout.ts";
export {
  backupOfVersionFile,
  type GameRegion,
  idInUrl,
  idOfRepository,
  isRetailRepository,
  isRetailVersionFile,
  isVersionFileOf,
  type RepositoryClues,
  type RepositoryOptions,
  regionOfId,
  repositoryOfId,
  repositoryOfPath,
  resolveRepository,
  tellsRepository,
  versionFileOf,
} from "./game/repositories.ts";
export {
  emptyBlockHead,
  foldersOfExpansion,
  PLATFORMS,
  parseSqpackPath,
  platformOfArchive,
  SQPACK_HEADER_BYTES,
  survivesRemoveAll,
  UNIT,
} from "./game/sqpack.ts";
export { beginsHistory, VersionChain, type VersionedPatch, versionByNames } from "./game/version-chain.ts";
export {
  comparePatchNames,
  compareVersions,
  isOlder,
  NOTHING_INSTALLED,
  parseRetailName,
  parseRetailVersion,
  versionFromArgument,
  versionKey,
  versionOfPatch,
} from "./game/versions.ts";
export * from "./index.ts";
// Patch lists
export {
  checkListedPatch,
  findSha1Mismatch,
  looksLikePatchList,
  type PatchList,
  readPatchList,
  repositoryOfFolders,
} from "./list/patch-list.ts";
// Patches
export {
  BLOCK_HEADER_BYTES,
  blockSpan,
  decodeBlocks,
  decodeEach,
  RETAIL_BLOCK_BYTES,
  readBlocks,
} from "./patch/block-reader.ts";
export { encodeBlock, smallerBlock, splitForBlocks } from "./patch/block-writer.ts";
export { type BuildDigests, CONTENT_DIGITS, EMPTY_BUILD, isSameBuild, joinBuilds } from "./patch/build-digests.ts";
export { PATCH_MAGIC } from "./patch/chunks.ts";
export { type Effect, type FsAction, makesFolder, type WriteEffect } from "./patch/effects.ts";
export { Interpreter, type InterpreterState, type PatchSettings } from "./patch/interpreter.ts";
export { outlineChunks } from "./patch/outline.ts";
export { type ChunkPlace, readChunks, withChunkContext } from "./patch/read-chunks.ts";
export { encodeChunk } from "./patch/write-chunks.ts";
// Plans
export { checkPatchName, checkPlanInSteps } from "./plan/create-plan.ts";
export {
  blocksNeeded,
  blocksOfRegion,
  checkRegion,
  decodeRegion,
  isBadBytes,
  sourceUnavailable,
} from "./plan/decode-region.ts";
export { encodeEnvelope, hasPlanMagic, wrapContent } from "./plan/envelope.ts";
export { type InheritedFile, type PatchBuilds, SMALL_FILE_BYTES, Timeline } from "./plan/plan.ts";
export { decodeOwnPlanInSteps, decodePlanInSteps, packPlanInSteps } from "./plan/plan-codec.ts";
export { type PatchSteps, readSteps, type Step } from "./plan/read-steps.ts";
export {
  type BatchInput,
  cutRegion,
  type Extent,
  endOf,
  type FileRange,
  isBlank,
  sourceExtent,
  splitBlank,
  zerosRegion,
} from "./plan/region.ts";
export { combineCrc32, crc32OfRegion, crc32OfTargetInSteps } from "./plan/region-crc.ts";
export { HAS_CRC32, HAS_SHA256, KIND_MASK, RegionTable, UNAVAILABLE } from "./plan/region-table.ts";
export { base64OfKey, decodeSignedPlan, importKey, publicKeyOf } from "./plan/signature.ts";
export { countSourceBytesInSteps, patchBytesFrom, summarizePlanInSteps } from "./plan/summary.ts";
export { contentOf, firstRegionAfter } from "./plan/target-content.ts";
