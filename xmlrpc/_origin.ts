import { VERSION } from "../_internal/base/version.ts";
import { CookieJar } from "./_cookies.ts";
import { Digest } from "./_digest.ts";
import { FetchSender } from "./_fetch_sender.ts";
import type { Incoming, Outgoing, Sender } from "./_sender.ts";
import { SocketSender } from "./_socket_sender.ts";
import { basicToken, type Target } from "./_target.ts";
import type { ClientSettings } from "./client_options.ts";

/** Requests for one call, to a server that keeps calling the nonce stale. */
const MAX_TRIES = 5;

function senderFor(target: Target, settings: ClientSettings): Sender {
  const { fetch, caCerts, maxSize } = settings;
  if (!fetch) return new SocketSender(target, settings);
  if (target.protocol === "scgi" || "path" in target.address) {
    throw new TypeError("The fetch option needs an http: or https: URL");
  }
  if (!caCerts && !settings.proxy) return new FetchSender(fetch, maxSize);
  throw new TypeError(
    "With the fetch option, give caCerts and proxy to Deno.createHttpClient",
  );
}

/** What a client keeps for one server: its connections, cookies and login. */
export class Origin {
  readonly #headers: Headers;
  readonly #cookies: CookieJar;
  readonly #digest: Digest | undefined;
  readonly #sender: Sender;

  /** `fields` are those of the user's that this server may see. */
  constructor(
    target: Target,
    fields: [string, string][],
    settings: ClientSettings,
  ) {
    const { host, login } = target;
    const headers = this.#headers = new Headers({
      ...!settings.fetch && { Host: host, "Accept-Encoding": "gzip" },
      "User-Agent": `batteries/${VERSION}`,
      "Content-Type": "text/xml",
    });
    if (login && !settings.digestOnly) {
      headers.set("Authorization", `Basic ${basicToken(login)}`);
    }
    for (const [name, value] of fields) headers.set(name, value);
    if (!settings.keepAlive) headers.set("Connection", "close");
    this.#cookies = new CookieJar(headers.get("Cookie") ?? "");
    headers.delete("Cookie");
    this.#digest = login && new Digest(login);
    this.#sender = senderFor(target, settings);
  }

  /** Sends a call, and again if a Digest challenge shows that it has not run. */
  async send(call: Outgoing): Promise<Incoming> {
    for (let tries = 1;; tries++) {
      const answer = await this.#sendOnce(call);
      const { status, fields } = answer;
      this.#digest?.takeInfo(fields.get("authentication-info"));
      const wanted = status === 401 &&
        this.#digest?.takeChallenge(fields.get("www-authenticate"));
      // A second demand for the login says that the login is wrong.
      if (!wanted || tries >= (wanted === "login" ? 2 : MAX_TRIES)) {
        return answer;
      }
      call.mayHaveRun = false;
    }
  }

  close(): void {
    this.#sender.close();
  }

  async #sendOnce(call: Outgoing): Promise<Incoming> {
    const headers = new Headers(this.#headers);
    const [path] = call.target.path.split("?", 1);
    const cookies = this.#cookies.fieldFor(path, Date.now());
    const signature = this.#digest?.sign(call.target.path, call.body);
    if (cookies) headers.set("Cookie", cookies);
    if (signature) headers.set("Authorization", signature);
    if (call.isCompressed) headers.set("Content-Encoding", "gzip");
    const answer = await this.#sender.send(call, headers);
    for (const [name, value] of answer.fields.entries()) {
      if (name === "set-cookie") this.#cookies.store(value, path, Date.now());
    }
    return answer;
  }
}
