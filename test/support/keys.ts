import { generateKeyPairSync } from "node:crypto";

export const makeKeys = () =>
  generateKeyPairSync("ed25519", {
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
    publicKeyEncoding: { type: "spki", format: "pem" },
  });

/** Changes `bytes` and leaves their CRC32 as it was, by adding a multiple of the CRC's polynomial. */
export function forge(bytes, at) {
  const forged = Uint8Array.from(bytes);
  for (const [index, byte] of [0x41, 0x06, 0x71, 0xdb, 0x01].entries()) forged[at + index] ^= byte;
  return forged;
}
