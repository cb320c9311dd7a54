const utf16 = (text) => Buffer.from(text, "utf16le");

/** A text as editors and shells save it. */
export const savedForms = (text) => [
  Buffer.from(text),
  Buffer.from(`\ufeff${text}`),
  Buffer.from(` ${text} \r\n`),
  utf16(`\ufeff${text}\r\n`),
  utf16(`\ufeff${text}`).swap16(),
  utf16(text),
  utf16(text).swap16(),
];
