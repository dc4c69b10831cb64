import { Buffer } from "node:buffer";
import { LimitError } from "../_internal/errors.ts";
import { BaseHTTPRequestHandler } from "../http_server/mod.ts";
import { type Answer, answerPost } from "./_post.ts";
import { services } from "./_service.ts";
import type { SimpleXMLRPCServer } from "./server.ts";

function unlessTooLarge(error: unknown): undefined {
  if (!(error instanceof LimitError)) throw error;
}

/** The HTTP side of a `SimpleXMLRPCServer`. */
export class SimpleXMLRPCRequestHandler<
  Server extends SimpleXMLRPCServer = SimpleXMLRPCServer,
> extends BaseHTTPRequestHandler<Server> {
  /** Connections are kept alive. */
  override protocolVersion: string = "HTTP/1.1";
  /** The paths that take calls; if none, all do. By default the server's. */
  rpcPaths: readonly string[] = this.server.rpcPaths;

  /** Whether the request's path is one of `rpcPaths`. */
  isRpcPathValid(): boolean {
    const { rpcPaths, path } = this;
    return rpcPaths.length === 0 || rpcPaths.includes(path) ||
      rpcPaths.includes(path.split("?", 1)[0]);
  }

  /** Answers a call. */
  async do_POST(): Promise<void> {
    if (!this.isRpcPathValid()) return this.sendError(404);
    await this.#send(
      await answerPost(services.get(this.server.dispatcher)!, {
        method: "POST",
        caller: { clientAddress: this.clientAddress, headers: this.headers },
        field: (name) => this.headers.get(name),
        read: (maxSize) => this.rfile.readAll(maxSize).catch(unlessTooLarge),
      }),
    );
  }

  /** Logs, unless the server's `logRequests` is off. */
  override logMessage(format: string, ...args: unknown[]): void {
    if (this.server.logRequests) return super.logMessage(format, ...args);
  }

  #send({ status, headers, body }: Answer): Promise<void> {
    this.closeConnection ||= status === 413;
    this.sendResponse(status);
    for (const name in headers) this.sendHeader(name, headers[name]);
    this.sendHeader("Content-Length", Buffer.byteLength(body));
    this.endHeaders();
    return this.wfile.write(body);
  }
}
