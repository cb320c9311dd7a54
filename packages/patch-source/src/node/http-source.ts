import type { Run } from "@zipatch/common";
import { HttpPatchSource as PortableHttpPatchSource } from "../http/http-source.ts";
import type { Fetch } from "../http/options.ts";
import { socketFetch } from "../socket/socket-fetch.ts";

/** Reads patches from a web server, many ranges to a request, over sockets of its own unless given a `fetch`. */
export class HttpPatchSource extends PortableHttpPatchSource {
  /** @internal */
  protected override defaultFetch(run: Run): Fetch {
    return socketFetch(run);
  }
}
