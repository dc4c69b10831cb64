// Digest authentication (RFC 7616). Its text is byte strings, as header fields are.

import { fromLatin1, latin1, toBytes } from "../_internal/base/bytes.ts";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import type { Login } from "./_target.ts";

/** The parameters of a challenge, by their lower-case names. */
type Challenge = Partial<Record<string, string>>;

/** A scheme's name, or a parameter (RFC 9110 §11.2). */
const ITEM = /([^\s,=]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;
const ALGORITHM = /^(md5|sha-256|sha-512-256)(-sess)?$/i;

const quote = (text: string) => `"${text.replace(/["\\]/g, "\\$&")}"`;

/** The first Digest challenge of a field that can be answered (§3.7). */
function challengeIn(field = ""): Challenge | undefined {
  const challenges: Challenge[] = [];
  let current: Challenge = {};
  for (const [, name, quoted, bare] of field.matchAll(ITEM)) {
    const value = quoted?.replace(/\\(.)/g, "$1") ?? bare;
    if (value !== undefined) current[name.toLowerCase()] = value;
    else if (/^digest$/i.test(name)) challenges.push(current = {});
    else current = {};
  }
  return challenges.find(({ nonce, algorithm = "MD5" }) =>
    nonce && ALGORITHM.test(algorithm)
  );
}

/** Signs requests with one login, by the server's latest nonce. */
export class Digest {
  readonly #login: Login;
  #challenge: Challenge | undefined;
  #count = 0;

  constructor(login: Login) {
    this.#login = login;
  }

  /** Takes the WWW-Authenticate field of a 401, and says what it asked for. */
  takeChallenge(field: string | undefined): "login" | "new nonce" | undefined {
    const challenge = challengeIn(field);
    // The last one is kept, or one forged 401 would bring the password out as Basic.
    if (!challenge) return undefined;
    this.#use(challenge);
    return /^true$/i.test(challenge.stale ?? "") ? "new nonce" : "login";
  }

  /** Takes the Authentication-Info field of any other answer (§3.5). */
  takeInfo(field = ""): void {
    const nonce = /nextnonce="([^"]+)"/i.exec(field)?.[1];
    if (nonce && this.#challenge) this.#use({ ...this.#challenge, nonce });
  }

  /** The Authorization field of a POST (§3.4), once a challenge has come. */
  sign(uri: string, body: Uint8Array): string | undefined {
    if (!this.#challenge) return undefined;
    const { realm = "", nonce = "", opaque, algorithm, qop, userhash } =
      this.#challenge;
    const [, hashName, isSession] = ALGORITHM.exec(algorithm ?? "MD5")!;
    const hash = (bytes: Uint8Array) =>
      getBuiltinModule("node:crypto")
        .createHash(hashName.replace("-", "").toLowerCase()).update(bytes)
        .digest("hex");
    const join = (...parts: string[]) => hash(fromLatin1(parts.join(":")));
    const user = latin1(toBytes(this.#login.username));
    const cnonce = crypto.getRandomValues(new Uint8Array(16)).toHex();
    const nc = (++this.#count).toString(16).padStart(8, "0");
    const quality = /\bauth\b(?!-)/i.test(qop ?? "auth") ? "auth" : "auth-int";

    let secret = join(user, realm, latin1(toBytes(this.#login.password)));
    if (isSession) secret = join(secret, nonce, cnonce);
    const bodyHash = quality === "auth" ? [] : [hash(body)];
    const request = join("POST", uri, ...bodyHash);
    // A server that names no qop follows RFC 2069, which has no count.
    const counted = qop ? [nc, cnonce, quality] : [];
    const response = join(secret, nonce, ...counted, request);
    const hidesUser = /^true$/i.test(userhash ?? "");
    return [
      `Digest username=${quote(hidesUser ? join(user, realm) : user)}`,
      `realm=${quote(realm)}, nonce=${quote(nonce)}, uri=${quote(uri)}`,
      `response="${response}"`,
      algorithm && `algorithm=${algorithm}`,
      qop && `qop=${quality}, nc=${nc}, cnonce="${cnonce}"`,
      opaque !== undefined && `opaque=${quote(opaque)}`,
      hidesUser && "userhash=true",
    ].filter(Boolean).join(", ");
  }

  #use(challenge: Challenge): void {
    if (challenge.nonce !== this.#challenge?.nonce) this.#count = 0;
    this.#challenge = challenge;
  }
}
