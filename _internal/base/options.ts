// A setting is obeyed or refused. Each is declared once, in a table, and whatever
// else a user passes is compared with all the names that the tables have.

import {
  checked,
  type Option,
  parsedBy,
  protective,
  text,
} from "./option_kinds.ts";
import { printErr } from "./output.ts";
import { misspelt } from "./spelling.ts";

export * from "./option_kinds.ts";

/** For `satisfies`, so that a table has each member of its public interface. */
export type EntriesOf<Options> = Record<keyof Options, Option>;

/** The options of a table that have a default. */
export type Defaults<Entries extends Record<string, Option>> = {
  -readonly [
    Name in keyof Entries as Entries[Name]["fallback"] extends undefined ? never
      : Name
  ]: Entries[Name]["fallback"];
};

/** What other libraries call our options. */
const SYNONYMS: Record<string, string[]> = {
  hostname: ["host", "address", "bind", "ip"],
  requestQueueSize: ["backlog", "tcpBacklog"],
  readTimeout: ["timeout", "idleTimeout"],
  reusePort: ["allowReusePort"],
  allowReuseAddress: ["reuseAddress", "reuseAddr"],
  username: ["user"],
  password: ["pass"],
  caCerts: ["ca"],
  clientCa: ["ca", "caCerts", "requestCert"],
  alpnProtocols: ["alpn"],
  signal: ["abortSignal"],
  pingInterval: ["idleTimeout"],
  maxMessageSize: ["maxPayload"],
};

const all = (names: string, advice: string) =>
  Object.fromEntries(names.split(" ").map((name) => [name, advice]));

/** Protections, and where they go, for when no table that is loaded has them. */
const PROTECTIONS: Record<string, string> = {
  ...all(
    "cert key certFile keyFile pfx tls ssl https secure",
    "a TCP server takes the text of both as { tls: { cert, key } }",
  ),
  ...all("starttls requireTls requireAuth", "it is an option of SMTPServer"),
  ...all(
    "directory root",
    "it is a field of a subclass of SimpleHTTPRequestHandler",
  ),
  auth: "it is an option of HTTPServer",
  password: "an HTTPServer takes it as { auth: { username, password } }",
  passphrase: 'decrypt the key with "openssl pkey -in KEY -out PLAIN_KEY"',
  ...all(
    "minVersion maxVersion secureProtocol ciphers",
    "versions and ciphers are fixed",
  ),
  ...all(
    "ca caCerts",
    "a client takes caCerts, and a server { tls: { clientCa } }",
  ),
  crl: "revoked certificates are not looked for",
  verifyClient: "check the request before you upgrade it",
};

/** Settings of other libraries that have no twin here. */
const FOREIGN: Record<string, string> = {
  onListen: "the constructor listens, and serverAddress then has the port",
  onError: "override handleError",
  SNICallback: "give { tls: { otherCertificates } }",
};

/** Every table that is loaded, to say where a misplaced option belongs. */
const tables: OptionTable[] = [];

/** The static member in which a class holds its table. */
const TABLE = Symbol("options");

const AN_OBJECT = checked(
  "an object",
  (value) => typeof value === "object" && !Array.isArray(value),
);

/** The options that one class or function takes. */
export class OptionTable<
  Entries extends Record<string, Option> = Record<string, Option>,
> {
  /** Spread these into the table of a subclass. */
  readonly entries: Entries;
  readonly defaults: Defaults<Entries>;
  /** Where they go, as a message names it: `"HTTPServer's options"`, or `"an address"`. */
  readonly #place: string;
  /** Channels and calls are made again and again, and one warning is enough. */
  readonly #warnings = new Set<string>();

  constructor(place: string, entries: Entries) {
    this.#place = place;
    this.entries = entries;
    this.defaults = Object.fromEntries(
      Object.entries(entries).map(([name, { fallback }]) => [name, fallback])
        .filter(([, fallback]) => fallback !== undefined),
    );
    tables.push(this);
  }

  /**
   * Checks options against the table of the class that is being constructed, in a
   * base class that can't know it. Each of our classes that has a constructor
   * gives its table with `attachTo`, so any other such class is a user's.
   */
  static checkFor(target: object, options: object, beside?: object): void {
    let owner = target;
    let mayReadThem = false;
    for (; !Object.hasOwn(owner, TABLE); owner = Object.getPrototypeOf(owner)) {
      mayReadThem ||= /\bconstructor\s*\(\s*[^)\s]/.test(String(owner));
    }
    const table: OptionTable = Reflect.get(owner, TABLE);
    table.checkNames(options, { beside, mayReadThem });
    table.read(options);
  }

  /** Makes this the table of a class and its subclasses. Call it in a `static` block. */
  attachTo(owner: object): void {
    Object.defineProperty(owner, TABLE, { value: this });
  }

  /** The same for a mix-in, which takes these beside those of whatever it extends. */
  addTo(owner: object): void {
    const { entries }: OptionTable = Reflect.get(owner, TABLE);
    new OptionTable(this.#place, { ...entries, ...this.entries }).attachTo(
      owner,
    );
  }

  /** `checkNames`, then `read`: for options that come straight from a user. */
  take<Options extends object>(options: Options): Options & Defaults<Entries> {
    this.checkNames(options);
    return this.read(options);
  }

  /** A copy with the defaults filled in. Throws if a value is out of its range. */
  read<Options extends object>(
    options: Options,
    prefix = "",
  ): Options & Defaults<Entries> {
    AN_OBJECT.check(options, prefix.slice(0, -1) || "options");
    const values = { ...options } as Record<string, unknown>;
    for (const name in this.entries) {
      const option = this.entries[name];
      const value = (options as Record<string, unknown>)[name] ?? undefined;
      if (value !== undefined) option.check(value, prefix + name);
      if ((value ?? option.fallback) !== undefined) {
        values[name] = value ?? option.fallback;
      }
    }
    return values as Options & Defaults<Entries>;
  }

  /** Only this table's options, to pass on to a class that has no others. */
  pick<Options extends object>(
    options: Options,
  ): Pick<Options, keyof Options & keyof Entries> {
    const picked = { ...options };
    for (const name in picked) {
      if (!Object.hasOwn(this.entries, name)) delete picked[name];
    }
    return picked;
  }

  /** This table as an option of another. Each name in `required` must be given. */
  nested(...required: (keyof Entries & string)[]): Option<undefined> {
    return parsedBy((value: Record<string, unknown>, name) => {
      this.read(value, `${name}.`);
      this.checkNames(value);
      const missing = required.find((one) => (value[one] ?? null) === null);
      if (missing) throw new TypeError(`Invalid ${name}: it has no ${missing}`);
    });
  }

  /**
   * Throws for a protection that this table lacks, and warns of any other name
   * that is ours or nearly so. One object may be passed as both the address and the
   * options, so what is also in `beside` is left alone. Where the constructor of a
   * user's subclass `mayReadThem`, even a protection gets only the warning.
   */
  checkNames(
    options: object,
    { beside, mayReadThem }: { beside?: object; mayReadThem?: boolean } = {},
  ): void {
    if (typeof options !== "object") return;
    for (const name in options) {
      if (Object.hasOwn(this.entries, name)) continue;
      const value: unknown = Reflect.get(options, name) ?? undefined;
      if (value === undefined) continue;
      if (beside && Reflect.get(beside, name) === value) continue;
      const stray = this.#explain(name);
      if (!stray) continue;
      const message = `Cannot use ${name} in ${this.#place}: ${stray.advice}`;
      if (stray.protects && value && !mayReadThem) throw new TypeError(message);
      this.warn(message);
    }
  }

  /** Says, once, that a setting has no effect. */
  warn(message: string): void {
    if (!this.#warnings.has(message)) printErr(`Warning: ${message}`);
    this.#warnings.add(message);
  }

  #explain(name: string): { advice: string; protects?: boolean } | undefined {
    const names = Object.keys(this.entries);
    const homes = tables.filter(({ entries }) => Object.hasOwn(entries, name));
    const meant = names.find((one) => SYNONYMS[one]?.includes(name)) ??
      (homes.length === 0 ? misspelt(name, names) : undefined);
    if (meant) {
      const { protects } = this.entries[meant];
      return { advice: `did you mean ${meant}?`, protects };
    }
    const protection = Object.keys(PROTECTIONS)
      .find((one) => one.toLowerCase() === name.toLowerCase());
    if (protection) return { advice: PROTECTIONS[protection], protects: true };
    if (homes.length === 0) {
      return Object.hasOwn(FOREIGN, name)
        ? { advice: FOREIGN[name] }
        : undefined;
    }
    // A subclass's table has the very same entry, and need not be named too.
    const first = homes.filter(({ entries }, i) =>
      homes.findIndex((one) => one.entries[name] === entries[name]) === i
    );
    return {
      advice: `it belongs in ${first.map((one) => one.#place).join(" or ")}`,
      protects: first.every(({ entries }) => entries[name].protects),
    };
  }
}

/** A nested option that several modules have. */
export const LOGIN = new OptionTable("a login", {
  username: protective(text()),
  password: protective(text()),
});
