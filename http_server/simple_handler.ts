import { Buffer } from "node:buffer";
import { CHALLENGE, hasLogin } from "../_internal/http/login.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { listing } from "./_listing.ts";
import { isAbsence, locate, refusalOf } from "./_locate.ts";
import {
  claimsUtf8,
  correctType,
  extensionOf,
  typeOfName,
} from "./_media_type.ts";
import { sendFile } from "./_send_file.ts";
import {
  folderUrl,
  parseUrlPath,
  targetOf,
  type UrlPath,
} from "./_url_path.ts";
import { chooseVariant, type Variant } from "./_variant.ts";
import { BaseHTTPRequestHandler } from "./base_handler.ts";
import type { HTTPServer } from "./server.ts";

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
  /** Whether a folder without an index page is listed. If not, it gets 404. */
  showListings = true;
  /** Whether `/about` gets `about.html`. */
  cleanUrls = false;
  /** The site's own page for a 404, such as `"404.html"`. */
  notFoundPage: string | undefined = undefined;
  /** Whether a missing page gets the top index page, for a single-page app. */
  spa = false;
  /** Whether pages of any origin may read the replies. */
  cors = false;
  /** The login that every request must bring, by basic authentication. */
  auth: { username: string; password: string } | undefined = undefined;
  /** Fields for every reply. Each replaces others of its name, except cookies. */
  extraHeaders: HeadersInit | undefined = undefined;

  /** The names that `extraHeaders` has settled in the current head. */
  #replaced: Set<string> | undefined;

  /** Answers a CORS preflight and checks `auth`, before any `do_*` method. */
  override dispatch(): void | Promise<void> {
    if (this.cors && this.#answerPreflight()) return;
    const { auth, lazyHeaders } = this;
    if (auth && !hasLogin(lazyHeaders.get("authorization"), auth)) {
      return this.sendError(401, undefined, undefined, CHALLENGE);
    }
    return super.dispatch();
  }

  /** Starts the head, and adds what `cors` and `extraHeaders` ask for. */
  override sendResponse(code: number, message?: string): void {
    const extra = this.extraHeaders;
    const fields = extra &&
      (Symbol.iterator in extra ? [...extra] : Object.entries(extra));
    const replaced = fields &&
      new Set(fields.map(([name]) => name.toLowerCase()));
    replaced?.delete("set-cookie");
    replaced?.delete("content-length");
    this.#replaced = replaced;
    super.sendResponse(code, message);
    if (this.cors) {
      this.sendHeader("Access-Control-Allow-Origin", "*");
      this.sendHeader("Access-Control-Expose-Headers", "*");
    }
    if (!fields) return;
    this.#replaced = undefined;
    for (const [name, value] of fields) this.sendHeader(name, value);
    this.#replaced = replaced;
  }

  /** Adds a field to the head, unless `extraHeaders` replaces it. */
  override sendHeader(name: string, value: string | number): void {
    if (!this.#replaced?.has(name.toLowerCase())) super.sendHeader(name, value);
  }

  /** Ends the head and sends it. */
  override endHeaders(): void {
    this.#replaced = undefined;
    super.endHeaders();
  }

  /** Logs an error and sends a page for it: for a 404, `notFoundPage`. */
  override sendError(
    code: number,
    message?: string,
    explain?: string,
    headers: Record<string, string> = {},
  ): void {
    const page = code === 404 && this.#readNotFoundPage();
    if (!page) return super.sendError(code, message, explain, headers);
    this.sendResponse(code);
    for (const name in headers) this.sendHeader(name, headers[name]);
    this.sendHeader("Content-Type", page.type);
    this.sendHeader("Content-Length", page.bytes.length);
    this.endHeaders();
    this.wfile.write(page.bytes);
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

  /** The media type for a name. A built-in one is then checked against the file. */
  guessType(name: string): string {
    const extension = extensionOf(name);
    return this.extensionsMap[extension] ?? typeOfName(name, extension);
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
    const found = locate(this, segments);
    let variant = endsWithSlash ? undefined : this.#choose(segments, found);
    if (!variant && this.cleanUrls && !endsWithSlash && segments.length > 0) {
      variant = this.#choose(segments.with(-1, `${segments.at(-1)}.html`));
    }
    if (!variant && found?.info.isDirectory) {
      if (!endsWithSlash) {
        return this.#redirect(
          folderUrl(segments, targetOf(this.requestLine)) + query,
        );
      }
      variant = this.#findIndex(segments);
      if (!variant && this.showListings) return this.listDirectory(found.path);
    }
    if (!variant && this.spa && this.#isPage(segments)) {
      variant = this.#findIndex([]);
    }
    if (!variant) return this.sendError(404);
    const type = this.guessType(variant.name);
    return sendFile(this, variant, type, this.#needsCheck(variant.name, type));
  }

  #choose(
    segments: string[],
    found = locate(this, segments),
  ): Variant | undefined {
    const acceptEncoding = this.lazyHeaders.get("accept-encoding");
    return chooseVariant(this, segments, found, acceptEncoding);
  }

  #findIndex(folder: string[]): Variant | undefined {
    for (const name of this.indexPages) {
      const variant = this.#choose([...folder, name]);
      if (variant) return variant;
    }
  }

  /** Whether a type claims UTF-8 only because the built-in table does. */
  #needsCheck(name: string, type: string): boolean {
    if (!claimsUtf8(type)) return false;
    const extension = extensionOf(name);
    return !this.extensionsMap[extension] &&
      type === typeOfName(name, extension);
  }

  #readNotFoundPage(): { type: string; bytes: Uint8Array } | undefined {
    const name = this.notFoundPage;
    if (name === undefined) return undefined;
    try {
      const bytes = Deno.readFileSync(`${this.directory}/${name}`);
      const type = this.guessType(name);
      const isGuess = this.#needsCheck(name, type);
      return { bytes, type: isGuess ? correctType(name, type, bytes) : type };
    } catch (error) {
      // A build may remove it for a while. The built-in page stands in.
      if (!isAbsence(error)) throw error;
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
}
