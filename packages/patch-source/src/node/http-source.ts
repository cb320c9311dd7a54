import type { PatchInfo } from "@zipatch/format/internal";
import { type PatchLocation, HttpPatchSource as PortableHttpPatchSource } from "../http/http-source.ts";
import type { HttpOptions } from "../http/options.ts";
import { socketFetch } from "../socket/socket-fetch.ts";

/** Reads patches from a web server, many ranges to a request, over sockets of its own unless given a `fetch`. */
export class HttpPatchSource extends PortableHttpPatchSource {
  constructor(location: PatchLocation, patches: readonly PatchInfo[], options: HttpOptions = {}) {
    super(location, patches, options);
    this.defaultFetch = socketFetch;
    this.mayAskPastCaches = true;
  }
}
