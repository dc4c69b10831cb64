import {
  type Address,
  formatAddress,
  isLocal,
  type NetAddress,
} from "../_internal/base/address.ts";
import { report } from "../_internal/base/errors.ts";
import { ignore } from "../_internal/base/turn.ts";
import { Arrivals, isFor, NEXT_OPTIONS } from "../_internal/mail/arrivals.ts";
import { parseMail } from "../_internal/mail/parse.ts";
import {
  type ListenAddressInit,
  withTlsOf,
} from "../_internal/socket/options.ts";
import { ThreadingHTTPServer } from "../http_server/core.ts";
import { Courier, REMOTE_OPTIONS } from "../smtpd/_courier.ts";
import type { CaughtMail, NextOptions } from "../smtpd/catcher.ts";
import {
  type Envelope,
  type EnvelopeHead,
  SMTPServer,
  type Verdict,
} from "../smtpd/mod.ts";
import { parseOrigins } from "./_access.ts";
import { Chaos, chaosRoutes } from "./_chaos.ts";
import { MaildirStorage } from "./_maildir_storage.ts";
import { INBOX_OPTIONS, type InboxOptions } from "./_options.ts";
import { releaseRoutes } from "./_release.ts";
import { sendRoutes } from "./_send.ts";
import { webuiJson } from "./_shapes.ts";
import { Site } from "./_site.ts";
import { MemoryStorage } from "./_storage.ts";
import { MailStore } from "./_store.ts";

/** What memory keeps unless the options say otherwise. A Maildir keeps all. */
const MEMORY_LIMITS = { maxMessages: 500, maxBytes: 256 * 1024 * 1024 };

/** A message that `next` may take. The store has the bytes. */
interface Untaken {
  subject: string;
  envelope: EnvelopeHead;
  /** How many bytes at the end of what is stored are the sender's. */
  length: number;
}

/**
 * Receives mail, and shows it on a web page and through Mailpit's API. It serves
 * from the start, by default on two free loopback ports, and accepts any login.
 *
 * @example
 * ```ts
 * import { Inbox } from "@batteries/net/inbox";
 * import assert from "node:assert/strict";
 *
 * await using inbox = new Inbox({ port: 0 }, { maxMessages: 100 });
 * const response = await fetch(`${inbox.url}api/v1/send`, {
 *   method: "POST",
 *   body: JSON.stringify({
 *     From: { Email: "app@example.com" },
 *     To: [{ Email: "ada@example.com" }],
 *     Text: "Open https://example.com/confirm",
 *   }),
 * });
 * const { ID } = await response.json();
 *
 * const found = await fetch(`${inbox.url}api/v1/search?query=to:ada`);
 * assert.equal((await found.json()).messages[0].ID, ID);
 * ```
 */
export class Inbox extends SMTPServer {
  /** Where the page is served, with the real port. `serverAddress` is for mail. */
  readonly webAddress: NetAddress | null = null;
  /** The page's URL, with a slash at its end; `""` if `webAddress` is `null`. */
  readonly url: string = "";

  /**
   * Answers a request for the page or the API, under any prefix of a path. For
   * `/api/events`, pass the very request that the server gave.
   *
   * @example
   * ```ts
   * import { Inbox } from "@batteries/net/inbox";
   * import assert from "node:assert/strict";
   *
   * await using inbox = new Inbox({ port: 0 }, { webAddress: null });
   * const request = new Request("http://localhost/mail/api/v1/messages");
   * assert.equal((await (await inbox.fetch(request)).json()).total, 0);
   * ```
   */
  readonly fetch: (request: Request) => Promise<Response> = (request) =>
    this.#site.respond(request, true);

  readonly #web: ThreadingHTTPServer | undefined;
  readonly #store: MailStore;
  readonly #site: Site;
  readonly #chaos: Chaos | undefined;
  readonly #untaken = new Map<string, Untaken>();
  readonly #arrivals = new Arrivals(() => [...this.#untaken.values()]);
  readonly #stopped: Promise<void>;

  static {
    INBOX_OPTIONS.addTo(this);
  }

  /** Listens for mail on `address`, and starts to serve. */
  constructor(
    address: ListenAddressInit = { port: 0 },
    options: InboxOptions = {},
  ) {
    const { webAddress = { port: 0 }, maildir, allowedHosts, release } =
      options;
    const { drainTimeout, proxyProtocol, fqdn } = INBOX_OPTIONS.read(options);
    const { dataSizeLimit = 32 * 1024 * 1024 } = options;
    const limit = (name: keyof typeof MEMORY_LIMITS) =>
      options[name] ?? (maildir ? Infinity : MEMORY_LIMITS[name]);
    const courier = release && new Courier(REMOTE_OPTIONS.pick(release));
    if (options.remoteAddress) {
      INBOX_OPTIONS.warn(
        "An Inbox relays nothing to remoteAddress: see release",
      );
    }
    const origins = parseOrigins(options.apiCors || []);
    super(address, {
      enableSMTPUTF8: true,
      acceptAnyLogin: true,
      map: new Map(),
      ...options,
      onDelivery: (delivery) => {
        if (!delivery.replies[0].startsWith("2")) this.#store.totals.refused++;
        return options.onDelivery?.(delivery);
      },
    });
    const mailStopped = super.serveForever();
    const onError = (error: unknown) => report(() => this.handleError(error));
    let storage;
    try {
      if (webAddress) {
        const respond = (request: Request) =>
          this.#site.respond(request, false);
        this.#web = new ThreadingHTTPServer(webAddress, respond, {
          drainTimeout,
          proxyProtocol,
          quiet: true,
        });
        this.#web.handleError = (error, peer) => this.handleError(error, peer);
        this.webAddress = this.#web.serverAddress;
        const scheme = webAddress.cert ? "https" : "http";
        this.url = `${scheme}://${formatAddress(this.webAddress)}/`;
      }
      storage = maildir
        ? new MaildirStorage(maildir, fqdn, onError)
        : new MemoryStorage();
    } catch (error) {
      this.#web?.[Symbol.asyncDispose]();
      super.shutdown();
      throw error;
    }
    this.#store = new MailStore(storage, {
      maxMessages: limit("maxMessages"),
      maxBytes: limit("maxBytes"),
      onRemove: (id) => this.#untaken.delete(id),
      onError,
    });
    this.#chaos = options.enableChaos ? new Chaos() : undefined;
    const scheme = withTlsOf(address, options).tls ? "smtps" : "smtp";
    const isOnLoopback = isLocal(this.webAddress ?? this.serverAddress);
    this.#site = new Site(this.#store, {
      smtpUrl: `${scheme}://${formatAddress(this.serverAddress)}`,
      login: options.uiAuth,
      allowedHosts: allowedHosts ?? (isOnLoopback ? [] : undefined),
      origins,
      routes: {
        ...chaosRoutes(this.#chaos),
        ...sendRoutes((envelope) => this.#keep(envelope), {
          maxSize: dataSizeLimit || Infinity,
          user: options.uiAuth?.username,
        }),
        ...releaseRoutes(courier && { ...release, courier, fqdn }),
        "/api/v1/webui": { GET: () => webuiJson(options) },
      },
    });
    this.#stopped = this.#serve(mailStopped);
  }

  /**
   * Gives the oldest matching message that it has not given before, or waits
   * for one. It sees the mail that this inbox has received and still keeps. The
   * message stays on the page.
   *
   * @example
   * ```ts
   * import { Inbox } from "@batteries/net/inbox";
   * import assert from "node:assert/strict";
   *
   * await using inbox = new Inbox();
   * const response = await fetch(`${inbox.url}api/v1/send`, {
   *   method: "POST",
   *   body: JSON.stringify({
   *     From: { Email: "app@example.com" },
   *     To: [{ Email: "ada@example.com" }],
   *     Text: "Open https://example.com/confirm",
   *   }),
   * });
   * await response.body?.cancel();
   *
   * const mail = await inbox.next({ to: "ada@example.com" });
   * assert.deepEqual(mail.links, ["https://example.com/confirm"]);
   * ```
   */
  async next(options: NextOptions = {}): Promise<CaughtMail> {
    const { timeout } = NEXT_OPTIONS.take(options);
    const tried = new Set<string>();
    return await this.#arrivals.wait(async () => {
      for (const [id, message] of this.#untaken) {
        if (tried.has(id) || !isFor(message, options.to)) continue;
        tried.add(id);
        const mail = await this.#open(id, message);
        // Another call may have taken it meanwhile.
        if (!mail || !this.#untaken.has(id)) continue;
        if (!(options.filter?.(mail) ?? true)) continue;
        this.#untaken.delete(id);
        return mail;
      }
    }, timeout);
  }

  /**
   * Stores a message that came by SMTP. Override it to refuse some.
   *
   * @example
   * ```ts
   * import { Inbox } from "@batteries/net/inbox";
   * import type { Envelope } from "@batteries/net/smtpd";
   * import assert from "node:assert/strict";
   *
   * class Small extends Inbox {
   *   override processMessage(envelope: Envelope) {
   *     if (envelope.data.length > 10) return "552 Too long";
   *     return super.processMessage(envelope);
   *   }
   * }
   * await using inbox = new Small();
   *
   * const app = await Deno.connect(inbox.serverAddress);
   * await app.write(new TextEncoder().encode(
   *   "HELO app\r\nMAIL FROM:<>\r\nRCPT TO:<ada@example.com>\r\n" +
   *     "DATA\r\nSubject: A long one\r\n.\r\nQUIT\r\n",
   * ));
   * assert.match(await new Response(app.readable).text(), /^552 /m);
   * ```
   */
  override processMessage(
    envelope: Envelope,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    return this.#keep(envelope).then(ignore);
  }

  /** Makes a `channelClass` for the connection. */
  override handleAccepted(
    socket: Deno.Conn,
    address: Address,
  ): void | Promise<void> {
    if (!this.#chaos) return super.handleAccepted(socket, address);
    this.#chaos.disturb(
      Reflect.construct(this.channelClass, [this, socket, address]),
    );
  }

  /** Resolves once the inbox has stopped, and all its clients have gone. */
  override serveForever(): Promise<void> {
    return this.#stopped;
  }

  /** Stops accepting, on both ports. */
  override async shutdown(): Promise<void> {
    await Promise.all([super.shutdown(), this.#web?.shutdown()]);
  }

  /** Shuts down, and waits for the clients of both ports. */
  override [Symbol.asyncDispose](): Promise<void> {
    this.shutdown();
    return this.#stopped;
  }

  async #serve(mailStopped: Promise<void>): Promise<void> {
    const webStopped = this.#web?.serveForever();
    await mailStopped;
    this.#arrivals.stop();
    this.#web?.shutdown();
    this.#store.stop();
    await webStopped;
    await this.#store.close();
  }

  async #keep(envelope: Envelope): Promise<string> {
    const { data: { length }, ...rest } = envelope;
    const { id, subject } = await this.#store.add(envelope);
    this.#untaken.set(id, { subject, envelope: rest, length });
    this.#arrivals.notify();
    return id;
  }

  async #open(
    id: string,
    { envelope, length }: Untaken,
  ): Promise<CaughtMail | undefined> {
    const raw = await this.#store.read(id);
    if (!raw) return undefined;
    const data = raw.slice(raw.length - length);
    const { mail } = await parseMail(data, envelope.rcptTos);
    return { ...mail, envelope: { ...envelope, data } };
  }
}
