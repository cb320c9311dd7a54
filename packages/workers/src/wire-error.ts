import { type ErrorCode, messageOf, systemCode, ZiPatchError } from "@zipatch/common";

/** An error as plain data, because a thread's messages lose an error's class and fields. */
export interface WireError {
  message: string;
  code?: ErrorCode;
  fields?: object;
  cause?: { message: string; code: string | undefined };
}

export function toWire(error: unknown): WireError {
  if (!(error instanceof ZiPatchError)) return { message: (error as Error).stack ?? messageOf(error) };
  const cause = error.cause ? { message: messageOf(error.cause), code: systemCode(error.cause) } : undefined;
  return { message: error.message, code: error.code, fields: { ...error }, cause };
}

export function fromWire({ message, code, fields, cause }: WireError): Error {
  if (code === undefined) return new Error(message);
  const options = cause && { cause: Object.assign(new Error(cause.message), { code: cause.code }) };
  return new ZiPatchError(code, message, fields ?? {}, options);
}

export const failuresFromWire = (failures: { index: number; error: WireError }[]): { index: number; error: Error }[] =>
  failures.map(({ index, error }) => ({ index, error: fromWire(error) }));

/** Those of a batch's items that did not fail. */
export function withoutFailed<T>(items: readonly T[], failures: readonly { index: number }[]): T[] {
  const failed = new Set(failures.map(({ index }) => index));
  return items.filter((_, index) => !failed.has(index));
}
