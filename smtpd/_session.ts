import { type Address, formatAddress } from "../_internal/base/address.ts";
import { fromLatin1, utf8 } from "../_internal/base/bytes.ts";
import { channelOf } from "../_internal/channel.ts";
import { Connection, isRoutine } from "../_internal/socket/connection.ts";
import { report } from "../_internal/base/errors.ts";
import { escapeControls } from "../_internal/base/escape.ts";
import { isThenable } from "../_internal/base/turn.ts";
import { type Intake, LineIntake } from "./_intake.ts";
import type { MessageBuffer } from "./_message_buffer.ts";
import { Refusal } from "./_reply.ts";
import type { Office, Settings } from "./_settings.ts";
import type { SMTPChannel } from "./channel.ts";

type Step = () => void | Promise<void>;

export const LOCAL_ERROR = "451 4.3.0 Local error, try again later";
const SHUTTING_DOWN = "421 4.3.2 Shutting down";

/** RFC 4954 §4. */
export const MAX_AUTH_LINE = 12288;

/** After its last message, how long a stopping server waits for the QUIT. */
const QUIT_GRACE = 500;

/** What is allowed before STARTTLS (RFC 3207 §4) and AUTH (RFC 4954 §6). */
const BEFORE_TLS = /^(HELO|EHLO|LHLO|NOOP|RSET|QUIT|STARTTLS|BDAT)$/;
const BEFORE_AUTH = /^(HELO|EHLO|LHLO|NOOP|RSET|QUIT|STARTTLS|BDAT|AUTH|HELP)$/;

/** A name that is put together anew is slow to look up. */
const METHODS = new Map([
  ["MAIL", "smtp_MAIL"],
  ["RCPT", "smtp_RCPT"],
  ["DATA", "smtp_DATA"],
]);

const strictUtf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function decodeCommand(line: string): string {
  if (!/[^ -~]/.test(line)) return line;
  try {
    const text = strictUtf8.decode(fromLatin1(line)).replaceAll("\t", " ");
    if (!/[\p{Cc}\u2028\u2029]/u.test(text)) return text;
  } catch {
    // Refused below, as a control character is.
  }
  throw new Refusal("500 5.5.2 A command must be one line of UTF-8 text");
}

/** The private side of a channel: what input is due, and who gets it. */
export class Session {
  readonly channel: SMTPChannel<Address>;
  readonly office: Office;
  readonly settings: Settings;
  /** The message that is arriving. */
  message: MessageBuffer | undefined;
  /** The one that arrived last, until the next transaction. */
  lastMessage: Uint8Array | undefined;
  /** Called when the transaction is over, however that comes about. */
  onReset: (() => void) | undefined;
  /** Refusals since the last message that was taken. */
  errors = 0;
  authFailures = 0;

  #intake!: Intake;
  #next!: Step;
  #terminator: Intake["terminator"] | undefined;
  #isStopping = false;

  constructor(channel: SMTPChannel<Address>, office: Office) {
    this.channel = channel;
    this.office = office;
    this.settings = office.settings;
    this.#expectCommand();
    this.#syncTerminator();
  }

  /** Hands the coming input to `intake`, then calls `next`. */
  expect(intake: Intake, next: Step): void {
    this.#intake = intake;
    this.#next = next;
  }

  collect(bytes: Uint8Array): void {
    this.#intake.collect(bytes);
    this.#syncTerminator();
  }

  terminate(): void | Promise<void> {
    if (!this.#intake.terminate()) return this.#syncTerminator();
    const next = this.#next;
    this.#expectCommand();
    return this.run(next);
  }

  /** Runs a step of the dialogue, and answers for it if it throws. */
  run(step: Step): void | Promise<void> {
    let pending: unknown;
    try {
      pending = step();
    } catch (error) {
      pending = this.#fail(error);
    }
    if (!isThenable(pending)) return this.#afterStep();
    return channelOf(this.channel).hold(
      Promise.resolve(pending)
        .catch((error) => this.#fail(error))
        .then(() => this.#afterStep()),
    );
  }

  /** Sends a well-formed reply. A 421 ends the connection (RFC 5321 §3.8). */
  send(reply: string): void {
    this.channel.push(`${reply}\r\n`);
    if (reply.startsWith("421")) this.channel.closeWhenDone();
  }

  report(error: unknown): Promise<void> {
    return report(() => this.channel.handleError(error, this.channel.peer));
  }

  /** Forgets the transaction. */
  reset(): void {
    const { channel } = this;
    channel.smtpState = "COMMAND";
    channel.mailFrom = null;
    channel.mailOptions = [];
    channel.rcptTos = [];
    channel.rcptOptions = [];
    this.message?.release();
    this.onReset?.();
    this.message = this.onReset = undefined;
  }

  /** The server is shutting down. A transaction may still finish. */
  stop(): void {
    this.#isStopping = true;
    const isIdle = this.channel.mailFrom === null &&
      !channelOf(this.channel).busy;
    if (isIdle) this.send(SHUTTING_DOWN);
  }

  timeOut(): void {
    this.send(this.#isStopping ? SHUTTING_DOWN : "421 4.4.2 Idle for too long");
  }

  trace(direction: "<" | ">", text: string): void {
    if (!this.settings.debug) return;
    const prefix = `${formatAddress(this.channel.peer)} ${direction}`;
    for (const line of text.trimEnd().split("\r\n")) {
      console.error("%s %s", prefix, escapeControls(line));
    }
  }

  #expectCommand(): void {
    const limit = Math.max(this.settings.maxCommandLength, MAX_AUTH_LINE);
    const intake = new LineIntake(limit);
    this.expect(intake, () => this.#dispatch(intake.line));
  }

  #syncTerminator(): void {
    const { terminator } = this.#intake;
    if (terminator === this.#terminator) return;
    this.channel.setTerminator(this.#terminator = terminator);
  }

  #dispatch(raw: string): void | Promise<void> {
    const { channel, settings } = this;
    const word = /^[a-z\d]+(?![^ \t])/i.exec(raw)?.[0] ?? "";
    const verb = word.toUpperCase();
    const method: unknown = Reflect.get(
      channel,
      METHODS.get(verb) ?? `smtp_${verb}`,
    );
    const isKnown = typeof method === "function";
    if (settings.debug) {
      // An unknown line may be a password that came at the wrong moment.
      const shown = verb === "AUTH" ? "AUTH ..." : utf8(fromLatin1(raw));
      this.trace("<", isKnown ? shown.replaceAll("\r\n", " ") : "...");
    }
    const limit = verb === "AUTH" ? MAX_AUTH_LINE : settings.maxCommandLength;
    if (raw.length > limit) {
      throw new Refusal(`500 5.5.2 The line is over ${limit} bytes`);
    }
    if (!isKnown) {
      // Else a web page could make a browser deliver mail from inside.
      if (verb === "POST") this.errors = Infinity;
      throw new Refusal("500 5.5.1 Unknown command");
    }
    if (this.#isStopping && channel.mailFrom === null && verb !== "QUIT") {
      return this.send(SHUTTING_DOWN);
    }
    if (settings.requireTls && !channel.secure && !BEFORE_TLS.test(verb)) {
      throw new Refusal("530 5.7.0 Send STARTTLS first");
    }
    const lacksLogin = settings.requireAuth && channel.user === undefined;
    if (lacksLogin && !BEFORE_AUTH.test(verb)) {
      throw new Refusal("530 5.7.0 Log in first");
    }
    return method.call(channel, decodeCommand(raw.slice(word.length)).trim());
  }

  #fail(error: unknown): void | Promise<void> {
    if (error instanceof Refusal) {
      this.send(error.message);
      if (++this.errors < this.settings.maxErrors) return;
      return this.send("421 4.7.0 Too many errors");
    }
    const connection = Connection.of(this.channel.conn);
    if (connection.closed && isRoutine(error, connection)) return;
    this.send(LOCAL_ERROR);
    return this.report(error);
  }

  #afterStep(): void {
    this.#syncTerminator();
    if (!this.#isStopping || this.channel.mailFrom !== null) return;
    const { reader } = Connection.of(this.channel.conn);
    reader.timeout = QUIT_GRACE;
    reader.postpone();
  }
}

/** A proxy's, by channel and by `peer`, which a copy of an envelope still holds. */
export const sessions: WeakMap<object, Session> = new WeakMap();
