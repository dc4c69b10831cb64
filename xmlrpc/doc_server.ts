import { Buffer } from "node:buffer";
import { escapeHtml } from "../_internal/base/escape.ts";
import { OptionTable, text } from "../_internal/base/options.ts";
import { page } from "../_internal/http/page.ts";
import type { ListenAddressInit } from "../_internal/socket/options.ts";
import { type MethodDoc, serviceOf } from "./dispatcher.ts";
import { SimpleXMLRPCRequestHandler } from "./request_handler.ts";
import { SimpleXMLRPCServer, type XMLRPCServerOptions } from "./server.ts";

/** Options of a `DocXMLRPCServer`. */
export interface DocXMLRPCServerOptions extends XMLRPCServerOptions {
  /** The page's title. */
  title?: string;
  /** Text for the top of the page. */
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

/** The HTTP side of a `DocXMLRPCServer`. */
export class DocXMLRPCRequestHandler
  extends SimpleXMLRPCRequestHandler<DocXMLRPCServer> {
  /** Sends the page. */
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
 * import { DocXMLRPCServer } from "@batteries/net/xmlrpc";
 *
 * const server = new DocXMLRPCServer({ port: 8000 }, { title: "Arithmetic" });
 * server.registerFunction(Math.pow, "pow", {
 *   help: "Raises a number to a power.",
 *   signatures: [["double", "double", "double"]],
 * });
 * await server.serveForever();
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
