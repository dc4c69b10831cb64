import { Buffer } from "node:buffer";
import { contentType } from "mime-types";
import { isSameSecret } from "../_internal/base/secret.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { listing } from "./_listing.ts";
import { type Found, locate, refusalOf } from "./_locate.ts";
import { sendFile } from "./_send_file.ts";
import { folderUrl, parseUrlPath, type UrlPath } from "./_url_path.ts";
import { BaseHTTPRequestHandler } from "./base_handler.ts";
import type { HTTPServer } from "./server.ts";

/** Holds only extensions that the table knows, so it is bounded. */
const knownTypes = new Map<string, string>();

/**
 * Serves the files of a folder, with index pages and listings. Its fields are
 * its options.
 *
 * @example
 * ```ts
 * import {
 *   SimpleHTTPRequestHandler,
 *   ThreadingHTTPServer,
 * } from "@batteries/net/http_server";
 *
 * class Site extends SimpleHTTPRequestHandler {
 *   override directory = "public";
 *   override spa = true;
 * }
 * await new ThreadingHTTPServer({ port: 8000 }, Site).serveForever();
 * ```
 */
export class SimpleHTTPRequestHandler<Server extends StreamServer = HTTPServer>
  extends BaseHTTPRequestHandler<Server> {
  /** Connections are kept alive. */
  override protocolVersion: string = "HTTP/1.1";
  /** The folder that is served. */
  directory = ".";
  /** Files that stand for their folder. */
  indexPages: readonly string[] = ["index.html", "index.htm"];
  /** Media types by extension, such as `".md"`, ahead of the built-in table. */
  extensionsMap: Readonly<Record<string, string>> = {};
  /** Whether symbolic links may lead out of the folder. */
  followSymlinks = false;
  /** Whether names that start with a dot are served. `.well-known` always is. */
  showDotfiles = false;
  /** Whether a missing page gets the top index page, for a single-page app. */
  spa = false;
  /** Whether pages of any origin may read the replies. */
  cors = false;
  /** The login that every request must bring, by basic authentication. */
  auth: { username: string; password: string } | undefined = undefined;
  /** Fields to add to every reply. */
  extraHeaders: HeadersInit | undefined = undefined;

  /** Answers a CORS preflight and checks `auth`, before any `do_*` method. */
  override dispatch(): void | Promise<void> {
    if (this.cors && this.#answerPreflight()) return;
    if (!this.auth || this.#isAuthorized(this.auth)) return super.dispatch();
    this.sendError(401, undefined, undefined, {
      "WWW-Authenticate": 'Basic realm="Restricted", charset="UTF-8"',
    });
  }

  /** Starts the head, and adds what `cors` and `extraHeaders` ask for. */
  override sendResponse(code: number, message?: string): void {
    super.sendResponse(code, message);
    if (this.cors) {
      this.sendHeader("Access-Control-Allow-Origin", "*");
      this.sendHeader("Access-Control-Expose-Headers", "*");
    }
    const extra = this.extraHeaders;
    if (!extra) return;
    const fields = Symbol.iterator in extra ? extra : Object.entries(extra);
    for (const [name, value] of fields) this.sendHeader(name, value);
  }

  /** Sends a file, an index page, a listing or a redirect. */
  do_GET(): void | Promise<void> {
    const url = parseUrlPath(this.path);
    if (!url) return this.sendError(404);
    try {
      return this.#serve(url);
    } catch (error) {
      this.sendError(refusalOf(error));
    }
  }

  /** Sends what `do_GET` would, without the body. */
  do_HEAD(): void | Promise<void> {
    return this.do_GET();
  }

  /** The media type for a file's name. */
  guessType(name: string): string {
    const dot = name.lastIndexOf(".");
    const extension = dot < 0 ? "" : name.slice(dot).toLowerCase();
    const known = this.extensionsMap[extension] ?? knownTypes.get(extension);
    if (known) return known;
    const type: string | false = !extension.includes("/") &&
      contentType(extension);
    if (type) knownTypes.set(extension, type);
    return type || "application/octet-stream";
  }

  /** Sends the listing of a folder that has no index page. */
  async listDirectory(path: string): Promise<void> {
    let html: string;
    try {
      html = await listing(this, path, parseUrlPath(this.path)?.segments ?? []);
    } catch (error) {
      return this.sendError(refusalOf(error));
    }
    this.sendResponse(200);
    this.sendHeader("Content-Type", "text/html; charset=utf-8");
    this.sendHeader("Content-Length", Buffer.byteLength(html));
    this.endHeaders();
    await this.wfile.write(html);
  }

  /**
   * Whether a file or folder on disk is served and listed. Refusing a folder
   * refuses all paths through it. It can't be async.
   */
  mayServe(_path: string): boolean {
    return true;
  }

  #serve({ segments, endsWithSlash, query }: UrlPath): void | Promise<void> {
    let found = locate(this, segments);
    if (found?.info.isDirectory) {
      if (!endsWithSlash) return this.#redirect(folderUrl(segments) + query);
      const index = this.#findIndex(segments);
      if (!index) return this.listDirectory(found.path);
      found = index;
    } else if (!found?.info.isFile || endsWithSlash) {
      found = this.spa && this.#isPage(segments)
        ? this.#findIndex([])
        : undefined;
    }
    if (!found) return this.sendError(404);
    return sendFile(this, found, this.guessType(found.segments.at(-1)!));
  }

  #findIndex(folder: string[]): Found | undefined {
    for (const name of this.indexPages) {
      const found = locate(this, [...folder, name]);
      if (found?.info.isFile) return found;
    }
  }

  /** A missing script or image must stay a 404, not become HTML. */
  #isPage(segments: string[]): boolean {
    return !segments.at(-1)?.includes(".") ||
      !!this.lazyHeaders.get("accept")?.includes("text/html");
  }

  #redirect(location: string): void {
    this.sendResponse(301);
    this.sendHeader("Location", location);
    this.sendHeader("Content-Length", 0);
    this.endHeaders();
  }

  #answerPreflight(): boolean {
    const method = this.lazyHeaders.get("access-control-request-method");
    if (this.command !== "OPTIONS" || !method) return false;
    const fields = this.lazyHeaders.get("access-control-request-headers");
    this.sendResponse(204);
    this.sendHeader("Access-Control-Allow-Methods", method);
    if (fields) this.sendHeader("Access-Control-Allow-Headers", fields);
    this.endHeaders();
    return true;
  }

  #isAuthorized({ username, password }: NonNullable<this["auth"]>): boolean {
    const field = this.lazyHeaders.get("authorization") ?? "";
    const encoded = /^basic +(\S+)$/i.exec(field)?.[1] ?? "";
    const given = Buffer.from(encoded, "base64").toString();
    return isSameSecret(given, `${username}:${password}`);
  }
}
