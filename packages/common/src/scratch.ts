/**
 * Gives a function that lends one buffer again and again, since a new one each time would cost page faults.
 * What it returns is valid until its next call. The buffer is held weakly, so an idle process does not keep it.
 */
export function scratchBuffer(): (length: number) => Uint8Array {
  let held: WeakRef<Uint8Array> | undefined;
  return (length) => {
    let buffer = held?.deref();
    if (!buffer || buffer.length < length) {
      buffer = new Uint8Array(length + (length >>> 2));
      held = new WeakRef(buffer);
    }
    return buffer.subarray(0, length);
  };
}
