import { type CooperativeTask, inSlices } from "@zipatch/common";
import CRC32 from "crc-32";
import { Z_BUF_ERROR, Z_FINISH, Z_STREAM_END, ZStream, zlibInflate, zlibInflateInit2 } from "pako";
import { type Codec, type NativeZlib, OUTPUT_TOO_SMALL } from "./codec.ts";

const RAW_DEFLATE = -15;

export const portableCodec: Codec = {
  crc32: (bytes) => CRC32.buf(bytes) >>> 0,

  inflate(input, output) {
    const stream = new ZStream();
    zlibInflateInit2(stream, RAW_DEFLATE);
    Object.assign(stream, { input, avail_in: input.length, output, avail_out: output.length });
    const status = zlibInflate(stream, Z_FINISH);
    if (status === Z_STREAM_END) return stream.next_out;
    if (status !== Z_BUF_ERROR) throw new Error(stream.msg);
    throw new Error(stream.avail_out === 0 ? OUTPUT_TOO_SMALL : "unexpected end of file");
  },
};

const CRC_SLICE_BYTES = 2 ** 21;

export function* crc32InSteps(bytes: Uint8Array, zlib?: NativeZlib): CooperativeTask<number> {
  let crc = 0;
  const addSlice = (start: number, end: number): void => {
    crc = (zlib?.crc32 ?? CRC32.buf)(bytes.subarray(start, end), crc);
  };
  yield* inSlices(bytes.length, addSlice, CRC_SLICE_BYTES);
  return crc >>> 0;
}
