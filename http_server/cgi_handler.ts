import { dirname } from "node:path";
import { utf8 } from "../_internal/base/bytes.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { ignore } from "../_internal/base/turn.ts";
import { bodyOf } from "../_internal/http/response.ts";
import { Connection } from "../_internal/socket/connection.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { readScriptHead } from "./_cgi_head.ts";
import { ScriptError, ScriptProcess } from "./_cgi_process.ts";
import { cgiEnvironment, type SizedBody, spool } from "./_cgi_request.ts";
import {
  firstFile,
  interpreterOf,
  isSource,
  type Script,
  scriptOf,
} from "./_cgi_script.ts";
import { watchClient } from "./_client_watch.ts";
import { gate } from "./_gate.ts";
import { giveUp, relayHead } from "./_gateway.ts";
import { checkedField, fillIn, HANDLER_FIELDS } from "./_handler_fields.ts";
import {
  HIDES,
  locate,
  type Located,
  pathWithin,
  refusalOf,
  type Root,
} from "./_locate.ts";
import { hasBody } from "./_reply.ts";
import { redirectToFolder } from "./_send_file.ts";
import {
  encodePath,
  isPrefix,
  parseUrlPath,
  type UrlPath,
} from "./_url_path.ts";
import { findPage } from "./_variant.ts";
import { watchLogHook } from "./base_handler.ts";
import type { HTTPServer } from "./server.ts";
import { SimpleHTTPRequestHandler } from "./simple_handler.ts";

const MAX_LOCAL_REDIRECTS = 10;

/** A script, the status that refuses it, or nothing if the path is a file's. */
type Route = Script | 301 | 403 | 404 | undefined;

/** A real path in one spelling. Even on Linux, a mounted disk may ignore case. */
function foldedPath(path: string): string {
  return Deno.realPathSync(path).normalize().toLowerCase();
}

/**
 * Serves files, and runs the programs under `cgiDirectories` as CGI scripts (RFC
 * 3875). It needs `--allow-run`. On Windows, an executable is an `.exe`, `.com`,
 * `.bat` or `.cmd` file, or a `.ts`, `.js`, `.mts` or `.mjs` file, which Deno runs
 * with all permissions.
 *
 * A script gets the variables of RFC 3875, and `DOCUMENT_ROOT`, `HTTPS`,
 * `REDIRECT_STATUS`, `REMOTE_PORT`, `REQUEST_SCHEME`, `REQUEST_URI`,
 * `SCRIPT_FILENAME`, `SERVER_ADDR` and those in `cgiEnv`. It inherits only `PATH`,
 * and on Windows `SystemRoot`, `TEMP` and the like. Without `--allow-env` it gets a
 * standard `PATH`. It doesn't get the fields `Proxy` and `Proxy-Authorization`, or
 * any with `_` in its name.
 *
 * Its head may start with a status line, as those of `nph-` scripts do. A field
 * without a value counts as not sent. If the only field is `Location: /path`, the
 * server replies with that path's file or script; `proxyByPrefix` does not apply.
 * Any other `Location` goes to the client, by default with a 302. Output beyond a
 * declared `Content-Length` is dropped and logged.
 *
 * A client stops an upload once it has a redirect, an error or a whole reply, so
 * those wait until the body has come or the script has exited. If a script closes
 * its output, its reply ends 200 ms later, and it may keep running for `cgiTimeout`.
 * A shutdown doesn't wait for that work.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import {
 *   CGIHTTPRequestHandler,
 *   ThreadingHTTPServer,
 * } from "@batteries/net/http_server";
 *
 * const folder = await Deno.makeTempDir();
 * await Deno.mkdir(`${folder}/cgi-bin`);
 * await Deno.writeTextFile(
 *   `${folder}/cgi-bin/greet.js`,
 *   'console.log("Status: 200\\n\\n" + Deno.env.get("GREETING"))',
 * );
 *
 * class Site extends CGIHTTPRequestHandler {
 *   override directory = folder;
 *   override cgiInterpreters = { ".js": [Deno.execPath(), "run", "--allow-env"] };
 *   override cgiEnv = { GREETING: "Hello" };
 * }
 * await using server = new ThreadingHTTPServer({ port: 0 }, Site);
 * server.serveForever();
 *
 * const response = await fetch(
 *   `http://127.0.0.1:${server.serverPort}/cgi-bin/greet.js`,
 * );
 * assert.equal(await response.text(), "Hello\n");
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export class CGIHTTPRequestHandler<Server extends StreamServer = HTTPServer>
  extends SimpleHTTPRequestHandler<Server> {
  /** The folders of scripts, as paths of the site. Default: `/cgi-bin` and `/htbin`. */
  cgiDirectories: readonly string[] = ["/cgi-bin", "/htbin"];
  /**
   * The programs that run scripts, by extension, such as `{ ".php": "php-cgi" }`.
   * An array is a program and its first arguments.
   */
  declare cgiInterpreters: Readonly<Record<string, string | readonly string[]>>;
  /**
   * Whether files with an extension of `cgiInterpreters` run in any folder. Then
   * `index.php`, say, stands for its folder, ahead of `indexPages`, and no such
   * file's source is sent. Default: `false`.
   */
  declare cgiAnywhere: boolean;
  /**
   * The script that answers for paths with no file, such as `"index.php"`. It
   * finds the path in `REQUEST_URI`. This implies `cgiAnywhere`.
   */
  declare cgiFrontController: string | undefined;
  /**
   * Whether scripts get the Authorization field, as `HTTP_AUTHORIZATION`. Default:
   * `false`.
   */
  declare cgiPassAuthorization: boolean;
  /** Variables for scripts, which inherit only those that programs need to run. */
  cgiEnv: Readonly<Record<string, string>> = {};
  /**
   * Milliseconds that a script may stay silent before it is ended. Where its output
   * is not wanted, as for HEAD, this limits its whole run. 0 is no limit. Default:
   * 60,000.
   */
  cgiTimeout: number = HANDLER_FIELDS.defaults.cgiTimeout;
  /** Bytes of a chunked body that are stored to learn its length. Default: 256 MiB. */
  maxSpoolSize: number = HANDLER_FIELDS.defaults.maxSpoolSize;

  #redirects = 0;

  /** The server makes one handler for each connection. */
  constructor(
    request: Deno.Conn,
    clientAddress: Server["serverAddress"],
    server: Server,
  ) {
    super(request, clientAddress, server);
    fillIn<CGIHTTPRequestHandler<Server>>(this, {
      cgiInterpreters: {},
      cgiAnywhere: false,
      cgiFrontController: undefined,
      cgiPassAuthorization: false,
    });
    (this as Root)[HIDES] = (file, isLink) => this.#isSource(file, isLink);
  }

  /** Gives a script the verbs that have no `do_*` method too, such as PROPFIND. */
  override dispatch(): void | Promise<void> {
    if (`do_${this.command}` in this) return super.dispatch();
    return gate(this, () => this.#runOr(() => super.dispatch()));
  }

  /** Runs a script, or else sends a file. */
  override do_GET(): void | Promise<void> {
    return this.#runOr(() => super.do_GET());
  }

  /**
   * Runs a script. Files take no POST.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import {
   *   CGIHTTPRequestHandler,
   *   ThreadingHTTPServer,
   * } from "@batteries/net/http_server";
   *
   * class Site extends CGIHTTPRequestHandler {
   *   override do_POST() {
   *     const isSmall = Number(this.headers.get("content-length")) <= 1000;
   *     return isSmall ? super.do_POST() : this.sendError(413);
   *   }
   * }
   * await using server = new ThreadingHTTPServer({ port: 0 }, Site);
   * server.serveForever();
   *
   * const response = await fetch(`http://127.0.0.1:${server.serverPort}/cgi-bin/form`, {
   *   method: "POST",
   *   body: "x".repeat(1001),
   * });
   * assert.match(await response.text(), /413/);
   * ```
   */
  do_POST(): void | Promise<void> {
    return this.#runOr(() =>
      this.sendError(405, undefined, undefined, { Allow: "GET, HEAD" })
    );
  }

  /** As `do_POST`. */
  do_PUT(): void | Promise<void> {
    return this.do_POST();
  }

  /** As `do_POST`. */
  do_PATCH(): void | Promise<void> {
    return this.do_POST();
  }

  /** As `do_POST`. */
  do_DELETE(): void | Promise<void> {
    return this.do_POST();
  }

  /** As `do_POST`. */
  do_OPTIONS(): void | Promise<void> {
    return this.do_POST();
  }

  /** Keeps scripts' sources from being reached by a link or another spelling. */
  override mayServe(path: string): boolean {
    return this.cgiDirectories.every((folder) => {
      try {
        return !pathWithin(
          foldedPath(`${this.directory}/${folder}`),
          foldedPath(path),
        );
      } catch (error) {
        return refusalOf(error) === 404;
      }
    });
  }

  get #runsAnywhere(): boolean {
    return this.cgiAnywhere === true ||
      typeof this.cgiFrontController === "string";
  }

  #isSource({ path, info }: Located, isLink: boolean): boolean {
    return this.#runsAnywhere && info.isFile &&
      [path, isLink ? Deno.realPathSync(path) : path]
        .some((name) => isSource(name, this.cgiInterpreters));
  }

  #runOr(otherwise: () => void | Promise<void>): void | Promise<void> {
    const url = parseUrlPath(this.path);
    let route: Route;
    try {
      route = url && this.#route(url);
    } catch (error) {
      route = refusalOf(error);
    }
    if (route === 301) return redirectToFolder(this, url!);
    if (typeof route === "number") return this.sendError(route);
    return route ? this.#run(route) : otherwise();
  }

  #route(url: UrlPath): Route {
    const { directory, followSymlinks, showDotfiles, cgiInterpreters } = this;
    const isInCgiFolder = this.cgiDirectories
      .some((folder) => isPrefix(folder, url.segments));
    if (!isInCgiFolder && !this.#runsAnywhere) return undefined;
    const mayServe = (path: string) => isInCgiFolder || this.mayServe(path);
    const root = { directory, followSymlinks, showDotfiles, mayServe };
    const found = firstFile(root, url.segments);
    if (isInCgiFolder) {
      return found ? scriptOf(found, url, cgiInterpreters) : 404;
    }
    if (found?.info.isFile && interpreterOf(found.path, cgiInterpreters)) {
      return scriptOf(found, url, cgiInterpreters);
    }

    const bare = { segments: [], endsWithSlash: false, query: url.query };
    for (const extension in found?.info.isDirectory ? cgiInterpreters : {}) {
      const index = locate(root, [...url.segments, `index${extension}`]);
      if (!index?.info.isFile) continue;
      return url.endsWithSlash ? scriptOf(index, bare, cgiInterpreters) : 301;
    }
    const name = this.cgiFrontController;
    if (typeof name !== "string") return undefined;
    // With any coding, so that no field of the request chooses the script.
    if (findPage(this, url, "*").choices) return undefined;
    const front = locate(
      { ...root, mayServe: () => true },
      name.split("/").filter((step) => !/^\.?$/.test(step)),
    );
    if (!front) return 404;
    // So `pathHeaderRules` don't take the reply for that of a missing asset.
    this.path = encodePath(front.segments) + url.query;
    return scriptOf(front, bare, cgiInterpreters);
  }

  async #readBody(): Promise<SizedBody | undefined> {
    if (this.#redirects > 0) return undefined;
    if (this.headers.has("transfer-encoding")) {
      return await spool(this.rfile, checkedField(this, "maxSpoolSize"));
    }
    const length = this.headers.get("content-length");
    if (length) return { length: +length, stream: this.rfile.readable };
  }

  async #run(script: Script): Promise<void> {
    const body = await this.#readBody();
    try {
      const location = await this.#relay(script, body);
      if (location !== undefined) await this.#redirectLocally(location);
    } catch (error) {
      if (!(error instanceof ScriptError)) throw error;
      this.#logScript(script, error.message);
      giveUp(this, error.status);
    } finally {
      if (body && !body.stream.locked) await body.stream.cancel().catch(ignore);
    }
  }

  /** Relays a script's reply, or returns the path that it redirects to. */
  async #relay(script: Script, body?: SizedBody): Promise<string | void> {
    const connection = Connection.of(this.request);
    const env = cgiEnvironment(this, script, body?.length);
    await using process = new ScriptProcess(script.command, {
      cwd: dirname(script.path),
      env: { ...env, ...this.cgiEnv },
      timeout: checkedField(this, "cgiTimeout"),
      body: body?.stream,
    });
    using _watch = {
      [Symbol.dispose]: watchClient(connection, () => {
        if (connection.closed) process.disconnect(connection.writer.failure);
      }),
    };
    const log = (message: string) => this.#logScript(script, message);
    const { output, blame } = process;
    const head = await readScriptHead(output).catch(blame);
    const { status, framing, localPath } = head;
    const sendsBody = !localPath && hasBody(this.command, status);
    // A client stops sending once it has a redirect, an error or a whole reply.
    const isOpenEnded = sendsBody && status < 300 && !Number.isFinite(framing);
    if (!isOpenEnded) await process.awaitBody();
    if (!localPath) relayHead(this, head, framing);
    if (sendsBody) {
      const pieces = bodyOf(output, framing);
      for (let next; !(next = await pieces.next().catch(blame)).done;) {
        await this.wfile.write(next.value);
      }
      const rest = await output.read();
      if (rest) {
        log(`Dropped what follows the declared body: ${excerpt(utf8(rest))}`);
      }
    }
    await process.discard();
    await process.finish(log);
    return localPath;
  }

  #logScript({ name }: Script, message: string): void {
    watchLogHook(this, this.logError("CGI script %s: %s", name, message));
  }

  /** RFC 3875 §6.2.2: the server itself fetches the other path. */
  async #redirectLocally(path: string): Promise<void> {
    if (this.#redirects >= MAX_LOCAL_REDIRECTS) {
      throw new ScriptError(502, "Too many local redirects");
    }
    this.path = path;
    if (this.command !== "HEAD") this.command = "GET";
    this.headers.delete("content-type");
    this.#redirects++;
    try {
      await this.do_GET();
    } finally {
      this.#redirects--;
    }
  }
}
