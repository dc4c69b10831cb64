import { andThen } from "../_internal/base/turn.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { gate, loginOf } from "./_gate.ts";
import { fillIn, HANDLER_FIELDS } from "./_handler_fields.ts";
import type { HeaderRule } from "./_header_rules.ts";
import { listing } from "./_listing.ts";
import { HIDES, isAbsence, refusalOf, type Root } from "./_locate.ts";
import {
  claimsUtf8,
  correctType,
  extensionOf,
  typeOfName,
} from "./_media_type.ts";
import { redirectToFolder, sendFile } from "./_send_file.ts";
import { applyRules, byName, type Field, SiteFields } from "./_site_fields.ts";
import {
  decodeLeniently,
  encodePath,
  parseUrlPath,
  targetOf,
  type UrlPath,
} from "./_url_path.ts";
import { type Choices, choose, findIndex, findPage } from "./_variant.ts";
import { BaseHTTPRequestHandler, exchangeOf } from "./base_handler.ts";
import type { HTTPServer } from "./server.ts";

const CORS: Field[] = [
  ["Access-Control-Allow-Origin", "*"],
  ["Access-Control-Expose-Headers", "*"],
];

/**
 * Serves the files of a folder, with index pages and listings. Its fields are its
 * options. It needs `--allow-read`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import {
 *   SimpleHTTPRequestHandler,
 *   ThreadingHTTPServer,
 * } from "@batteries/net/http_server";
 *
 * const folder = await Deno.makeTempDir();
 * await Deno.writeTextFile(`${folder}/index.html`, "The app");
 *
 * class Site extends SimpleHTTPRequestHandler {
 *   override directory = folder;
 *   override spa = true;
 * }
 * await using server = new ThreadingHTTPServer({ port: 0 }, Site);
 * server.serveForever();
 *
 * const response = await fetch(`http://127.0.0.1:${server.serverPort}/users/1`);
 * assert.equal(await response.text(), "The app");
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export class SimpleHTTPRequestHandler<Server extends StreamServer = HTTPServer>
  extends BaseHTTPRequestHandler<Server> {
  /** Connections are kept alive. */
  override protocolVersion: string = "HTTP/1.1";
  /** The folder that is served. Default: `"."`. */
  directory = ".";
  /** Files that stand for their folder. Default: `index.html` and `index.htm`. */
  indexPages: readonly string[] = ["index.html", "index.htm"];
  /** Media types by extension, such as `".md"`, ahead of the built-in table. */
  extensionsMap: Readonly<Record<string, string>> = {};
  /** Whether symbolic links may lead out of the folder. Default: `false`. */
  followSymlinks = false;
  /**
   * Whether names that start with a dot are served. `.well-known` always is.
   * Default: `false`.
   */
  showDotfiles = false;
  /**
   * Whether a folder without an index page is listed. If not, it gets 404. Default:
   * `true`.
   */
  declare showListings: boolean;
  /** Whether `/about` gets `about.html`. Default: `false`. */
  declare cleanUrls: boolean;
  /** The site's own page for a 404, such as `"404.html"`. */
  declare notFoundPage: string | undefined;
  /**
   * Whether the top index page answers for a folder that has none, and for a missing
   * path that has no extension or accepts HTML. Default: `false`.
   */
  spa = false;
  /**
   * Whether pages of any origin may read the replies. Preflights are answered too. A
   * script's or an upstream's own CORS fields win. Default: `false`.
   */
  cors = false;
  /** The login that every request must bring, by basic authentication. */
  auth: { username: string; password: string } | undefined = undefined;
  /**
   * Fields for every reply. Each replaces others of its name, but `Set-Cookie` and
   * `Vary` are added to, and a reply's own `no-store` or `private` is never
   * loosened.
   */
  extraHeaders: HeadersInit | undefined = undefined;
  /** Fields by path, from `parseHeaderRules`. They replace `extraHeaders`. */
  declare pathHeaderRules: readonly HeaderRule[];
  /**
   * Servers that answer for parts of the site, such as `{ "/api":
   * "http://127.0.0.1:3000" }`. The longest prefix wins, and a URL has no path. Each
   * request has a connection of its own.
   *
   * An `http:` server gets the client's `Host`, and an `https:` one its own name.
   * `Forwarded`, `X-Forwarded-*` and `X-Real-IP` from the client are dropped. An
   * upgrade to HTTP/2 is not passed on.
   */
  declare proxyByPrefix: Readonly<Record<string, string | URL>>;
  /**
   * Milliseconds that such a server may stay silent, except in an event stream or
   * after an upgrade. 0 is no limit. Default: 60,000.
   */
  declare proxySilenceTimeout: number;

  /** What the site adds to the head that is being written. */
  #siteFields: SiteFields | undefined;
  /** The fields of the request that have chosen the coming reply. */
  #chosenBy = "";
  /** The paths of the file that was chosen, where `path` is not the only one. */
  #sentPaths: string[] | undefined;

  /** The server makes one handler for each connection. */
  constructor(
    request: Deno.Conn,
    clientAddress: Server["serverAddress"],
    server: Server,
  ) {
    super(request, clientAddress, server);
    fillIn<SimpleHTTPRequestHandler<Server>>(this, {
      showListings: true,
      cleanUrls: false,
      notFoundPage: undefined,
      pathHeaderRules: [],
      proxyByPrefix: {},
      proxySilenceTimeout: HANDLER_FIELDS.defaults.proxySilenceTimeout,
    });
  }

  /** Obeys `cors`, `auth` and `proxyByPrefix`, before any `do_*` method. */
  override dispatch(): void | Promise<void> {
    return gate(this, () => super.dispatch());
  }

  /** Starts a head that will have the site's fields, such as `extraHeaders`. */
  override sendResponse(code: number, message?: string): void {
    const fixed = this.#fixedFields(code);
    const vary = this.#chosenBy + (loginOf(this) ? ",Authorization" : "");
    this.#siteFields = new SiteFields(fixed, this.cors ? CORS : [], vary);
    super.sendResponse(code, message);
    // They come first, so that a script's cookie of the same name holds.
    for (const cookie of fixed?.get("set-cookie") ?? []) {
      this.sendHeader(...cookie);
    }
  }

  /** Adds a field to the head, unless one of the site's replaces it. */
  override sendHeader(name: string, value: string | number): void {
    if (this.#siteFields?.admit(name, value) ?? true) {
      super.sendHeader(name, value);
    }
  }

  /** Adds the site's fields, and sends the head. */
  override endHeaders(): void {
    const fields = this.#siteFields?.rest() ?? [];
    this.#siteFields = this.#sentPaths = undefined;
    this.#chosenBy = "";
    for (const [name, value] of fields) this.sendHeader(name, value);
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

  /**
   * Sends a file, an index page, a listing or a redirect. Override it to add routes.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   SimpleHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Site extends SimpleHTTPRequestHandler {
   *   override do_GET() {
   *     if (this.path !== "/health") return super.do_GET();
   *     this.sendResponse(204);
   *     this.endHeaders();
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Site);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/health`);
   * assert.equal(response.status, 204);
   * ```
   */
  do_GET(): void | Promise<void> {
    const url = parseUrlPath(this.path);
    if (!url) return this.sendError(404);
    return this.#orRefuse(() => this.#serve(url));
  }

  /** Sends what `do_GET` would, without the body. */
  do_HEAD(): void | Promise<void> {
    return this.do_GET();
  }

  /**
   * The media type for a file's name. A type of your own, or from `extensionsMap`,
   * is sent unchanged.
   *
   * A built-in one labels text as UTF-8 only if its first 16 KiB are UTF-8 and
   * declare no other encoding. Source files, such as `.ts`, `.py` and `Makefile`,
   * are plain text, but a `.ts` that holds video is sent as video.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   SimpleHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * const folder = await Deno.makeTempDir();
   * await Deno.writeTextFile(`${folder}/feed`, "<feed/>");
   *
   * class Site extends SimpleHTTPRequestHandler {
   *   override directory = folder;
   *
   *   override guessType(name: string) {
   *     return name === "feed" ? "application/atom+xml" : super.guessType(name);
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Site);
   * server.serveForever();
   *
   * const { headers } = await fetch(`http://127.0.0.1:${server.serverPort}/feed`, {
   *   method: "HEAD",
   * });
   * assert.equal(headers.get("content-type"), "application/atom+xml");
   * await Deno.remove(folder, { recursive: true });
   * ```
   */
  guessType(name: string): string {
    const extension = extensionOf(name);
    return this.extensionsMap[extension] ?? typeOfName(name, extension);
  }

  /**
   * Sends the listing of a folder that has no index page. `path` is the folder on
   * disk.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   SimpleHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * const folder = await Deno.makeTempDir();
   * await Deno.writeTextFile(`${folder}/a.txt`, "");
   *
   * class Site extends SimpleHTTPRequestHandler {
   *   override directory = folder;
   *
   *   override async listDirectory(path: string) {
   *     const entries = await Array.fromAsync(Deno.readDir(path));
   *     this.sendResponse(200);
   *     this.endHeaders();
   *     await this.wfile.write(JSON.stringify(entries.map(({ name }) => name)));
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Site);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/`);
   * assert.deepEqual(await response.json(), ["a.txt"]);
   * await Deno.remove(folder, { recursive: true });
   * ```
   */
  async listDirectory(path: string): Promise<void> {
    let parts: Uint8Array[];
    try {
      const segments = parseUrlPath(this.path)?.segments ?? [];
      parts = await listing(this, path, segments);
    } catch (error) {
      return this.sendError(refusalOf(error));
    }
    const size = parts.reduce((sum, { length }) => sum + length, 0);
    this.sendResponse(200);
    this.sendHeader("Content-Type", "text/html; charset=utf-8");
    this.sendHeader("Content-Length", size);
    this.endHeaders();
    for (const part of parts) await this.wfile.write(part);
  }

  /**
   * Whether a file or folder on disk is served and listed. Refusing a folder refuses
   * all paths through it. It can't be async, and does not apply to the scripts in
   * `cgiDirectories`. On Windows and macOS, it sees a name as it is stored, whatever
   * letter case the client used.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   SimpleHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * const folder = await Deno.makeTempDir();
   * await Deno.writeTextFile(`${folder}/users.db`, "");
   *
   * class Site extends SimpleHTTPRequestHandler {
   *   override directory = folder;
   *
   *   override mayServe(path: string) {
   *     return !path.endsWith(".db") && super.mayServe(path);
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Site);
   * server.serveForever();
   *
   * const { status } = await fetch(`http://127.0.0.1:${server.serverPort}/users.db`, {
   *   method: "HEAD",
   * });
   * assert.equal(status, 404);
   * await Deno.remove(folder, { recursive: true });
   * ```
   */
  mayServe(_path: string): boolean {
    return true;
  }

  #serve(url: UrlPath): void | Promise<void> {
    const codings = exchangeOf(this).headers.get("accept-encoding");
    // Even a 404 depends on it, since a file may exist only compressed.
    this.#chosenBy = "Accept-Encoding";
    const { choices, folder } = findPage(this, url, codings);
    const app = !choices && this.spa && (folder || this.#wantsPage(url)) &&
      findIndex(this, [], codings);
    if (app) return this.#send(app, "/");
    if (folder && !url.endsWithSlash) return redirectToFolder(this, url);
    if (choices) return this.#send(choices, this.path);
    if (folder && this.showListings) return this.listDirectory(folder.path);
    this.sendError(404);
  }

  /** A missing script or image must stay a 404, not become HTML. */
  #wantsPage({ segments }: UrlPath): boolean {
    if (!segments.at(-1)?.includes(".")) return true;
    this.#chosenBy += ",Accept";
    return !!exchangeOf(this).headers.get("accept")?.includes("text/html");
  }

  /** Sends the file that stands for `path`. */
  #send(choices: Choices, path: string): void | Promise<void> {
    const { segments } = choices;
    const name = segments.at(-1)!;
    const type = this.guessType(name);
    const needsCheck = this.#needsCheck(name, type);
    if (this.pathHeaderRules.length > 0) {
      this.#sentPaths = [path, encodePath(segments)];
    }
    return andThen(
      choose(choices),
      (variant) =>
        this.#orRefuse(() =>
          sendFile(this, choices, variant, type, needsCheck)
        ),
    );
  }

  /** Answers 403 or 404 if `act` can't reach a file. */
  #orRefuse(act: () => void | Promise<void>): void | Promise<void> {
    try {
      return act();
    } catch (error) {
      this.sendError(refusalOf(error));
    }
  }

  #fixedFields(status: number): Map<string, Field[]> | undefined {
    const { extraHeaders, pathHeaderRules: rules } = this;
    if (!(rules.length > 0)) return extraHeaders && byName(extraHeaders);
    const host = exchangeOf(this).headers.get("host") ?? "";
    const placeOf = (target: string) =>
      [
        host.replace(/:\d*$|\//g, "").toLowerCase(),
        ...parseUrlPath(target, decodeLeniently)?.segments ?? [],
      ].join("/") + (/^[^?]*\/(\?|$)/.test(target) ? "/" : "");
    const sent = status < 400 ? this.#sentPaths ?? [this.path] : [];
    const asked = placeOf(targetOf(this.requestLine));
    const ruled = applyRules(rules, { asked, sent: sent.map(placeOf) });
    return new Map([...byName(extraHeaders ?? []), ...ruled]);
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
    if (typeof name !== "string") return undefined;
    const path = `${this.directory}/${name}`;
    try {
      const file = { path, info: Deno.statSync(path) };
      if ((this as Root)[HIDES]?.(file, true)) return undefined;
      const bytes = Deno.readFileSync(path);
      const type = this.guessType(name);
      const isGuess = this.#needsCheck(name, type);
      return { bytes, type: isGuess ? correctType(name, type, bytes) : type };
    } catch (error) {
      // A build may remove it for a while. The built-in page stands in.
      if (!isAbsence(error)) throw error;
    }
  }
}
