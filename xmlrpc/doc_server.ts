import { Buffer } from "node:buffer";
import { escapeHtml } from "../_internal/base/escape.ts";
import { OptionTable, text } from "../_internal/base/options.ts";
import { page } from "../_internal/http/page.ts";
import type { ListenAddressInit } from "../_internal/socket/options.ts";
import { serviceOf } from "./dispatcher.ts";
import type { MethodDoc } from "./methods.ts";
import { SimpleXMLRPCRequestHandler } from "./request_handler.ts";
import { SimpleXMLRPCServer, type XMLRPCServerOptions } from "./server.ts";

/** Options of a `DocXMLRPCServer`. */
export interface DocXMLRPCServerOptions extends XMLRPCServerOptions {
  /** The page's title. Default: `"XML-RPC methods"`. */
  title?: string;
  /** Text for the top of the page. Default: none. */
  documentation?: string;
}

const PAGE_OPTIONS = new OptionTable("the options of a DocXMLRPCServer", {
  title: text("XML-RPC methods"),
  documentation: text(""),
});

function paragraph(text: string | undefined): string {
  return text ? `<p>${escapeHtml(text)}</p>\n` : "";
}

function section(
  { name, help, signatures = [] }: MethodDoc & { name: string },
): string {
  const forms = signatures.map(([result, ...params]) =>
    escapeHtml(`${name}(${params.join(", ")}): ${result}`)
  );
  return `<h2>${escapeHtml(name)}</h2>\n` +
    forms.map((form) => `<p><code>${form}</code></p>\n`).join("") +
    paragraph(help);
}

/**
 * Answers the requests of a `DocXMLRPCServer`. Extend it to change its page or
 * its replies.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { DocXMLRPCRequestHandler, DocXMLRPCServer } from "@batteries/net/xmlrpc";
 *
 * class Uncached extends DocXMLRPCRequestHandler {
 *   override endHeaders() {
 *     this.sendHeader("Cache-Control", "no-store");
 *     super.endHeaders();
 *   }
 * }
 * await using server = new DocXMLRPCServer({ port: 0 }, { requestHandler: Uncached });
 * server.serveForever();
 * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`);
 * await response.body?.cancel();
 * assert.equal(response.headers.get("cache-control"), "no-store");
 * ```
 */
export class DocXMLRPCRequestHandler
  extends SimpleXMLRPCRequestHandler<DocXMLRPCServer> {
  /**
   * Sends the page about the methods.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { DocXMLRPCRequestHandler, DocXMLRPCServer } from "@batteries/net/xmlrpc";
   *
   * class Private extends DocXMLRPCRequestHandler {
   *   override async do_GET() {
   *     if (this.headers.has("x-staff")) await super.do_GET();
   *     else this.sendError(403);
   *   }
   * }
   * await using server = new DocXMLRPCServer({ port: 0 }, { requestHandler: Private });
   * server.serveForever();
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`);
   * await response.body?.cancel();
   * assert.equal(response.status, 403);
   * ```
   */
  async do_GET(): Promise<void> {
    if (!this.isRpcPathValid()) return this.sendError(404);
    const { title, documentation, dispatcher } = this.server;
    const sections = serviceOf(dispatcher).describe().map(section);
    const html = page(title, paragraph(documentation) + sections.join(""));
    this.sendResponse(200);
    this.sendHeader("Content-Type", "text/html; charset=utf-8");
    this.sendHeader("Content-Length", Buffer.byteLength(html));
    this.endHeaders();
    await this.wfile.write(html);
  }
}

/**
 * A `SimpleXMLRPCServer` that answers GET with a page about its methods.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { DocXMLRPCServer } from "@batteries/net/xmlrpc";
 *
 * await using server = new DocXMLRPCServer({ port: 0 }, { title: "Arithmetic" });
 * server.registerFunction(Math.pow, "pow", {
 *   help: "Raises a number to a power.",
 *   signatures: [["double", "double", "double"]],
 * });
 * server.serveForever();
 * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`);
 * assert.match(await response.text(), /pow\(double, double\): double/);
 * ```
 */
export class DocXMLRPCServer extends SimpleXMLRPCServer {
  /** The page's title. */
  title: string;
  /** Text for the top of the page. */
  documentation: string;

  static {
    PAGE_OPTIONS.addTo(this);
  }

  /** Listens on `address`. */
  constructor(
    address: ListenAddressInit,
    options: DocXMLRPCServerOptions = {},
  ) {
    const { requestHandler = DocXMLRPCRequestHandler } = options;
    super(address, { ...options, requestHandler });
    const { title, documentation } = PAGE_OPTIONS.read(options);
    this.title = title;
    this.documentation = documentation;
  }
}
