/** What a thread runs. The build puts the program's own text here, so that a bundle needs no file beside it. */
export const THREAD_PROGRAM: URL | string = new URL("./thread.js", import.meta.url);
