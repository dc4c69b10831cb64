// The server's side of SMTP as a state machine. It does no I/O and never waits:
// input goes in, and events come out. The commands are functions over it, in
// _greeting.ts, _auth.ts and _transaction.ts.
//
//   input is taken as   from           until           and then comes
//   a command           the start      CRLF            a "command" event
//   a login's answer    a 334 reply    CRLF            a 334, or a "login" event
//   a message           DATA           CRLF, dot, CRLF a "messageEnd" event
//   a chunk             BDAT           its size        a 250, or "messageEnd"
//
// After each of them, input is a command again.

import type { Address } from "../_internal/base/address.ts";
import { fromLatin1, utf8 } from "../_internal/base/bytes.ts";
import { type Intake, LineIntake } from "./_intake.ts";
import { Refusal, Reply } from "./_reply.ts";
import type { Settings } from "./_settings.ts";
import type { Credentials, Delivery, Verdict } from "./envelope.ts";

/** What only the application, or the connection, can do or decide. */
type Request =
  | { type: "connection" | "startTls" | "messageEnd" }
  | { type: "command"; verb: string; argument: string }
  | { type: "login"; credentials: Credentials }
  | { type: "sender" | "recipient"; address: string; options: string[] };

/** A request that the dialogue waits on. It must get no input meanwhile. */
export type Question = Request & {
  /** Takes the outcome. It throws if that is no verdict. */
  answer?(result: Verdict | Verdict[]): void;
  /** Replies to a hook that threw, where the usual 451 is not right. */
  fail?(): void;
};

/** What a dialogue tells its driver. A reply is to be sent, and bytes are the next piece of the message. */
export type Event =
  | Reply
  | Uint8Array
  | Question
  | { type: "messageStart" }
  | { type: "messageTooLarge" }
  | { type: "transactionEnd" }
  | { type: "close" }
  | { type: "delivery"; delivery: Delivery }
  | { type: "debug"; line: string };

/** What is known of a client. The application may read and change it. */
export interface ClientState {
  peer: Address;
  fqdn: string;
  readonly secure: boolean;
  smtpState: "COMMAND" | "DATA";
  seenGreeting: string;
  extendedSmtp: boolean;
  user: string | undefined;
  mailFrom: string | null;
  mailOptions: string[];
  rcptTos: string[];
  rcptOptions: string[][];
}

/** RFC 4954 §4. */
export const MAX_AUTH_LINE = 12288;

const SHUTTING_DOWN = "421 4.3.2 Shutting down";
const TLS_HELLO = "\x16\x03";
const BARE_LF = "500 5.5.2 A line must end with CRLF, not with LF alone";

/**
 * The stages in which only some verbs are allowed, with the reply to the others
 * (RFC 5321 §3.1, RFC 3207 §4, RFC 4954 §6). BDAT passes so that its chunk can be skipped.
 */
const RESTRICTIONS = {
  turnedAway: [/^QUIT$/, "503 5.5.1 No service for you, send QUIT"],
  stopping: [/^QUIT$/, SHUTTING_DOWN],
  needsTls: [
    /^(HELO|EHLO|LHLO|NOOP|RSET|QUIT|STARTTLS|BDAT)$/,
    "530 5.7.0 Send STARTTLS first",
  ],
  needsLogin: [
    /^(HELO|EHLO|LHLO|NOOP|RSET|QUIT|STARTTLS|BDAT|AUTH|HELP)$/,
    "530 5.7.0 Log in first",
  ],
} as const;

/** As senders write them. Matching these first spares most lines a search. */
const BUSIEST_VERBS = ["MAIL", "RCPT", "DATA"];

const strictUtf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** The first word of a command in upper case, or `""` if it is no word. */
function verbOf(line: string): string {
  const verb = BUSIEST_VERBS.find((verb) => line.startsWith(verb));
  if (verb && (line.length === 4 || line[4] === " ")) return verb;
  return /^[a-z\d]+(?![^ \t])/i.exec(line)?.[0].toUpperCase() ?? "";
}

function decodeCommand(line: string): string {
  if (!/[^ -~]/.test(line)) return line;
  if (line.includes("\n")) throw new Refusal(BARE_LF);
  try {
    const text = strictUtf8.decode(fromLatin1(line)).replaceAll("\t", " ");
    if (!/[\p{Cc}\u2028\u2029]/u.test(text)) return text;
  } catch {
    // Refused below, as a control character is.
  }
  throw new Refusal("500 5.5.2 A command must be one line of UTF-8 text");
}

/** One client's dialogue. If a step throws a `Refusal`, pass that to `refuse`. */
export class Dialogue {
  readonly client: ClientState;
  readonly settings: Settings;
  /** Bytes so far of the message, once one has begun. */
  messageSize: number | undefined;
  /** Refusals since the last message that was taken. */
  errors = 0;
  authFailures = 0;
  /** The greeting was a 554. */
  isTurnedAway = false;
  /** The server is shutting down, so no new transaction may begin. */
  isStopping = false;
  /** What a refusal would be of. It is unset where one needs no line in a log. */
  step: string | undefined = "connect";
  /** The argument of that step, if it is one that holds no secret. */
  argument: string | undefined;
  /** What an operator should know of the next refusal, and the client is not told. */
  reason: string | undefined;
  /** While a message is being judged, the function that replies to it. */
  conclude: ((verdicts: Reply[]) => void) | undefined;

  readonly #isVerb: (verb: string) => boolean;
  /** A queue, from `#first` to `#end`. It is reused, since `shift` is slow. */
  readonly #events: (Event | undefined)[] = [];
  #first = 0;
  #end = 0;
  #intake!: Intake;
  #next!: () => void;

  constructor(
    client: ClientState,
    settings: Settings,
    isVerb: (verb: string) => boolean,
  ) {
    this.client = client;
    this.settings = settings;
    this.#isVerb = isVerb;
    this.#expectCommand();
  }

  /** Where the input must be cut next: at these bytes, or after so many. */
  get terminator(): string | number {
    return this.#intake.terminator;
  }

  /** Takes input without its terminator. Events may point into `bytes`. */
  receive(bytes: Uint8Array): void {
    this.#intake.collect(bytes);
  }

  /** The terminator has come. */
  terminate(): void {
    if (!this.#intake.terminate()) return;
    const next = this.#next;
    this.#expectCommand();
    next();
  }

  /**
   * No more input has come. A client whose line ended with LF alone now waits for
   * a reply. An LF that had more behind it ends nothing: its whole line is
   * refused, so that what follows an LF in an address is not run as a command.
   * Returns whether there are new events.
   */
  pause(): boolean {
    const intake = this.#intake;
    if (!(intake instanceof LineIntake)) return false;
    if (intake.line.startsWith(TLS_HELLO)) {
      this.#begin("TLS");
      this.send("421 4.7.0 This port does not speak TLS from the first byte");
      return true;
    }
    if (!intake.endsWithLf) return false;
    this.#begin("command");
    this.#expectCommand();
    const lines = intake.line.match(/\n/g)?.length ?? 1;
    const room = this.settings.maxErrors - this.errors;
    for (let i = 0; i < Math.min(lines, room); i++) this.refuse(BARE_LF);
    return true;
  }

  nextEvent(): Event | undefined {
    if (this.#first === this.#end) return undefined;
    const event = this.#events[this.#first];
    this.#events[this.#first++] = undefined;
    if (this.#first === this.#end) this.#first = this.#end = 0;
    return event;
  }

  emit(event: Event): void {
    this.#events[this.#end++] = event;
  }

  /** Hands the coming input to `intake`, then calls `next`. */
  expect(intake: Intake, next: () => void): void {
    this.#intake = intake;
    this.#next = next;
  }

  /** Sends a well-formed reply, and closes if that says so. */
  send(reply: Reply | string): void {
    if (typeof reply === "string") reply = new Reply(reply);
    this.emit(reply);
    if (reply.endsConnection) this.emit({ type: "close" });
  }

  /** Answers a client's mistake, and counts it. */
  refuse(text: string): void {
    const reply = new Reply(text);
    this.send(reply);
    if (reply.endsConnection) return;
    if (++this.errors < this.settings.maxErrors) return;
    this.send("421 4.7.0 Too many errors");
  }

  /** Forgets the transaction. */
  reset(): void {
    const { client } = this;
    client.smtpState = "COMMAND";
    client.mailFrom = null;
    client.mailOptions = [];
    client.rcptTos = [];
    client.rcptOptions = [];
    this.messageSize = undefined;
    this.emit({ type: "transactionEnd" });
  }

  /** The client has been waited for long enough. */
  timeOut(): void {
    if (this.client.smtpState === "COMMAND") {
      this.#begin(this.isStopping ? undefined : "command");
    }
    this.send(this.isStopping ? SHUTTING_DOWN : "421 4.4.2 Idle for too long");
  }

  /** The server can wait no longer for the answer to a question. */
  abandon(): void {
    if (!this.conclude) return this.send(SHUTTING_DOWN);
    this.reason = "the outcome is unknown: the message may have been delivered";
    this.conclude([new Reply(SHUTTING_DOWN)]);
  }

  #begin(step: string | undefined): void {
    this.step = step;
    this.argument = undefined;
    // A message may fail in one chunk, and be refused after a later one.
    if (this.messageSize === undefined) this.reason = undefined;
  }

  #stage(): keyof typeof RESTRICTIONS | undefined {
    const { client, settings } = this;
    if (this.isStopping && client.mailFrom === null) return "stopping";
    if (this.isTurnedAway) return "turnedAway";
    if (settings.requireTls && !client.secure) return "needsTls";
    if (!settings.requireAuth || client.user !== undefined) return undefined;
    return settings.isTrusted?.(client.peer) ? undefined : "needsLogin";
  }

  #expectCommand(): void {
    const limit = Math.max(this.settings.maxCommandLength, MAX_AUTH_LINE);
    const intake = new LineIntake(limit);
    this.expect(intake, () => this.#parseCommand(intake.line));
  }

  #parseCommand(raw: string): void {
    const { settings } = this;
    const verb = verbOf(raw);
    const isKnown = this.#isVerb(verb);
    this.#begin(isKnown ? verb : "command");
    if (settings.debug) {
      // An unknown line may be a password that came at the wrong moment.
      const shown = verb === "AUTH" ? "AUTH ..." : utf8(fromLatin1(raw));
      this.emit({ type: "debug", line: isKnown ? shown : "..." });
    }
    const limit = verb === "AUTH" ? MAX_AUTH_LINE : settings.maxCommandLength;
    if (raw.length > limit) {
      throw new Refusal(`500 5.5.2 The line is over ${limit} bytes`);
    }
    if (!isKnown) {
      // A web page can make a browser POST commands here, from behind a firewall.
      if (verb === "POST") this.errors = Infinity;
      throw new Refusal(
        raw.includes("\n") ? BARE_LF : "500 5.5.1 Unknown command",
      );
    }
    const stage = this.#stage();
    if (stage && !RESTRICTIONS[stage][0].test(verb)) {
      throw new Refusal(RESTRICTIONS[stage][1]);
    }
    const argument = decodeCommand(raw.slice(verb.length)).trim();
    if (verb === "MAIL" || verb === "RCPT") this.argument = argument;
    this.emit({ type: "command", verb, argument });
  }
}
