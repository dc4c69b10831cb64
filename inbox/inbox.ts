import {
  type Address,
  formatAddress,
  isLocal,
  type NetAddress,
  type NetAddressInit,
} from "../_internal/base/address.ts";
import { report } from "../_internal/base/errors.ts";
import { ignore } from "../_internal/base/turn.ts";
import { Arrivals, isFor } from "../_internal/mail/arrivals.ts";
import { parseMail } from "../_internal/mail/parse.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import { fetchHandler, ThreadingHTTPServer } from "../http_server/core.ts";
import type { CaughtMail, NextOptions } from "../smtpd/catcher.ts";
import {
  type Credentials,
  type Envelope,
  type EnvelopeHead,
  SMTPServer,
  type SMTPServerOptions,
  type Verdict,
} from "../smtpd/mod.ts";
import { parseOrigins } from "./_access.ts";
import { Chaos, chaosRoutes } from "./_chaos.ts";
import { MaildirStorage } from "./_maildir_storage.ts";
import { sendRoutes } from "./_send.ts";
import { webuiJson } from "./_shapes.ts";
import { Site } from "./_site.ts";
import { MemoryStorage } from "./_storage.ts";
import { MailStore } from "./_store.ts";

/** Options of an `Inbox`. Those of an `SMTPServer` apply to its mail side. */
export interface InboxOptions extends Omit<SMTPServerOptions, "decodeData"> {
  /**
   * Where to serve the page and the API, or `null` to serve them only through
   * `fetch`. Default: a free loopback port.
   */
  webAddress?: NetAddressInit | null;
  /** Keeps the mail in this Maildir, and not in memory. It is made if missing. */
  maildir?: string;
  /** How many of the newest messages to keep. Default: 500, or all in a Maildir. */
  maxMessages?: number;
  /** How many bytes of them to keep. Default: 256 MiB, or all in a Maildir. */
  maxBytes?: number;
  /** The login that the page and the API ask for. */
  uiAuth?: Credentials;
  /** Host names that requests may use, besides `localhost` and its addresses. */
  allowedHosts?: string[];
  /**
   * Other sites whose pages may use the API, such as `"http://localhost:3000"`,
   * or `"*"` for all. Default: none.
   */
  apiCors?: string[];
  /** Lets `/api/v1/chaos` make a share of the SMTP commands fail. Default: `false`. */
  enableChaos?: boolean;
}

const MEMORY_LIMITS = { maxMessages: 500, maxBytes: 256 * 1024 * 1024 };
const MAILDIR_LIMITS = { maxMessages: Infinity, maxBytes: Infinity };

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
 *
 * await using inbox = new Inbox();
 * console.log(`Send to port ${inbox.serverAddress.port}, and see ${inbox.url}`);
 * const mail = await inbox.next({ to: "ada@example.com" });
 * console.log(mail.links);
 * ```
 */
export class Inbox extends SMTPServer {
  /** Where the page is served, with the real port. `serverAddress` is for mail. */
  readonly webAddress: NetAddress | null = null;
  /** The page's URL, with a slash at its end; `""` if `webAddress` is `null`. */
  readonly url: string = "";

  /** Answers a request for the page or the API, under any prefix of a path. */
  readonly fetch: (request: Request) => Promise<Response> = (request) =>
    this.#site.respond(request, true);

  readonly #web: ThreadingHTTPServer | undefined;
  readonly #store: MailStore;
  readonly #site: Site;
  readonly #chaos: Chaos | undefined;
  readonly #untaken = new Map<string, Untaken>();
  readonly #arrivals = new Arrivals(() => [...this.#untaken.values()]);
  readonly #stopped: Promise<void>;

  /** Listens for mail on `address`, and starts to serve. */
  constructor(
    address: NetAddressInit = { port: 0 },
    options: InboxOptions = {},
  ) {
    const { webAddress = { port: 0 }, maildir, allowedHosts } = options;
    const { drainTimeout, proxyProtocol, dataSizeLimit = 32 * 1024 * 1024 } =
      options;
    const limits = withDefaults(
      maildir ? MAILDIR_LIMITS : MEMORY_LIMITS,
      options,
    );
    const origins = parseOrigins(options.apiCors ?? []);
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
        const Handler = fetchHandler((request) =>
          this.#site.respond(request, false)
        );
        this.#web = new ThreadingHTTPServer(webAddress, Handler, {
          drainTimeout,
          proxyProtocol,
          quiet: true,
        });
        this.#web.handleError = (error, peer) => this.handleError(error, peer);
        this.webAddress = this.#web.serverAddress;
        this.url = `http://${formatAddress(this.webAddress)}/`;
      }
      storage = maildir
        ? new MaildirStorage(maildir, options.fqdn, onError)
        : new MemoryStorage();
    } catch (error) {
      this.#web?.[Symbol.asyncDispose]();
      super.shutdown();
      throw error;
    }
    this.#store = new MailStore(storage, {
      ...limits,
      onRemove: (id) => this.#untaken.delete(id),
      onError,
    });
    this.#chaos = options.enableChaos ? new Chaos() : undefined;
    const isOnLoopback = isLocal(this.webAddress ?? this.serverAddress);
    this.#site = new Site(this.#store, {
      smtpUrl: `smtp${options.tls ? "s" : ""}://${
        formatAddress(this.serverAddress)
      }`,
      login: options.uiAuth,
      allowedHosts: allowedHosts ?? (isOnLoopback ? [] : undefined),
      origins,
      routes: {
        ...chaosRoutes(this.#chaos),
        ...sendRoutes((envelope) => this.#keep(envelope), {
          maxSize: dataSizeLimit || Infinity,
          user: options.uiAuth?.username,
        }),
        "/api/v1/webui": { GET: () => webuiJson(!!this.#chaos) },
      },
    });
    this.#stopped = this.#serve(mailStopped);
  }

  /**
   * Gives the oldest matching message that it has not given before, or waits
   * for one. It sees the mail that this inbox has received and still keeps. The
   * message stays on the page.
   */
  async next(options: NextOptions = {}): Promise<CaughtMail> {
    const { timeout } = withDefaults({ timeout: 5000 }, options);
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

  /** Stores the message. */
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
