import {
  type Address,
  formatAddress,
  type NetAddress,
} from "../_internal/base/address.ts";
import { utf8 } from "../_internal/base/bytes.ts";
import {
  isPeerFault,
  LimitError,
  messageOf,
  report,
} from "../_internal/base/errors.ts";
import { escapeControls } from "../_internal/base/escape.ts";
import { printErr } from "../_internal/base/output.ts";
import { startTimer } from "../_internal/base/timer.ts";
import { isThenable } from "../_internal/base/turn.ts";
import { AsyncChat } from "../asynchat/mod.ts";
import { DispatcherServer } from "../asyncore/mod.ts";
import { auth } from "./_auth.ts";
import { Dialogue, type Event, type Question } from "./_dialogue.ts";
import { hello, help, upgrade, welcome } from "./_greeting.ts";
import { BufferedMessage, StreamedMessage, takesStreams } from "./_incoming.ts";
import { formatReply, LOCAL_ERROR, Refusal, Reply } from "./_reply.ts";
import { DIALOGUE, SHARED } from "./_settings.ts";
import { bdat, data, envelopeOf, mail, rcpt } from "./_transaction.ts";
import type { Envelope, EnvelopeHead, Verdict } from "./envelope.ts";
import type { SMTPServer } from "./server.ts";

/** Milliseconds that a stopping server waits for the QUIT after a message. */
const QUIT_GRACE = 500;
/** Milliseconds before the end of a drain at which a waiting client is told. */
const LAST_WORD = 100;

/**
 * The dialogue with one client. A command calls the `smtp_*` method that is
 * named for its verb, with the rest of the line. Define one to add a verb, or
 * override one to change it, and name your class in the server's `channelClass`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { SMTPChannel, SMTPServer } from "@batteries/net/smtpd";
 *
 * class Channel extends SMTPChannel {
 *   smtp_XECHO(argument: string) {
 *     this.reply(`250 ${argument}`);
 *   }
 * }
 * await using server = new SMTPServer({ port: 0 });
 * server.channelClass = Channel;
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode(
 *   "XECHO hello\r\nQUIT\r\n",
 * ));
 * const replies = await new Response(client.readable).text();
 * assert.match(replies, /250 2.0.0 hello/);
 * ```
 */
export class SMTPChannel<Addr extends Address = NetAddress> extends AsyncChat {
  /** The `smtpState` in which input is commands. */
  static readonly COMMAND = "COMMAND";
  /** The `smtpState` in which input is the message. */
  static readonly DATA = "DATA";

  /** The server that accepted the connection. */
  readonly smtpServer: SMTPServer<Addr>;
  /** The connection. */
  readonly conn: Deno.Conn;
  /** The client, as the envelope and the hooks will name it. */
  peer: Addr;
  /** The name that the server greets with. */
  fqdn: string;
  /** What the input is taken for. */
  smtpState: "COMMAND" | "DATA" = "COMMAND";
  /** The name that the client greeted with, or `""`. */
  seenGreeting = "";
  /** Whether it greeted with EHLO or LHLO. */
  extendedSmtp = false;
  /** Who has logged in. */
  user: string | undefined;
  /** The sender, or `null` outside a transaction. */
  mailFrom: string | null = null;
  /** The parameters of MAIL. */
  mailOptions: string[] = [];
  /** The recipients so far. */
  rcptTos: string[] = [];
  /** The parameters of each RCPT. */
  rcptOptions: string[][] = [];
  /** A message is taken in pieces as large as a read can be. */
  override acInBufferSize: number = 256 * 1024;

  readonly #dialogue: Dialogue;
  /** The dialogue's terminator when it was last set. A subclass may set its own. */
  #terminator: string | number | undefined;
  /** The message that is arriving, or the last one if that is kept. */
  #message: BufferedMessage | StreamedMessage | undefined;
  readonly #keepsMessages: boolean;
  #pendingSteps = 0;
  #cancelLastWord: (() => void) | undefined;
  #quitTimer: ReturnType<typeof setTimeout> | undefined;

  /** Serves `conn` with the options of `server`, which calls this. */
  constructor(server: SMTPServer<Addr>, conn: Deno.Conn, addr?: Addr) {
    const { settings, map } = server[SHARED];
    super(conn, map);
    this.smtpServer = server;
    this.conn = this.socket!;
    this.addr = this.peer = addr ?? this.addr as Addr;
    this.fqdn = settings.fqdn;
    this.#keepsMessages = settings.keepReceivedData ??
      new.target !== SMTPChannel;
    const isVerb = (verb: string) => typeof this.#method(verb) === "function";
    this.#dialogue = new Dialogue(this, settings, isVerb);
    this.#act();
    super.whenClosed().then(() => {
      clearTimeout(this.#quitTimer);
      this.#cancelLastWord?.();
      const { messageSize, conclude } = this.#dialogue;
      if (messageSize !== undefined && !conclude) {
        this.#logRefusal(undefined, "the connection ended inside the message");
      }
      this.#endTransaction();
    });
    // A subclass of the server may use the name for something else.
    DispatcherServer.prototype.adopt.call(server, this);
  }

  /** @ignore */
  get [DIALOGUE](): Dialogue {
    return this.#dialogue;
  }

  /**
   * The message that is arriving, without its last CRLF. Under the option
   * `keepReceivedData` it stays until the next transaction. A streamed message gives `""`.
   */
  get receivedData(): string {
    if (!(this.#message instanceof BufferedMessage)) return "";
    return utf8(this.#message.bytes()).replace(/\r\n$/, "");
  }

  /** The lines of `receivedData`, each ended by `"\n"`. */
  get receivedLines(): string[] {
    const text = this.receivedData;
    return text ? text.split("\r\n").map((line) => `${line}\n`) : [];
  }

  /**
   * Sends one reply, such as `"250 Done"`, whatever the text holds. It gets an
   * enhanced code if it has none.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { SMTPChannel, SMTPServer } from "@batteries/net/smtpd";
   *
   * class Channel extends SMTPChannel {
   *   override smtp_NOOP() {
   *     this.reply("250-One\n250 Two");
   *   }
   * }
   * await using server = new SMTPServer({ port: 0 });
   * server.channelClass = Channel;
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "NOOP\r\nQUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /250-2.0.0 One\r\n250 2.0.0 Two/);
   * ```
   */
  reply(text: string): void {
    this.#send(formatReply(text));
  }

  /** Queues output as it is, but ends a string with CRLF if it lacks one. */
  override push(data: Uint8Array | string): void {
    if (typeof data === "string") {
      if (!data.endsWith("\r\n")) data += "\r\n";
      this.#debug(">", data);
      if (this.#dialogue.settings.onRefusal) {
        const reply = new Reply(data.trimEnd());
        if (reply.isRefusal) this.#logRefusal(reply);
      }
    }
    super.push(data);
  }

  /** Asks the server's `verifyConnection`, and greets. */
  override handleConnect(): void | Promise<void> {
    return this.#step(welcome);
  }

  /** Whether input must be copied: only if `collectIncomingData` is overridden. */
  override keepsIncomingData(): boolean {
    return this.collectIncomingData !==
      SMTPChannel.prototype.collectIncomingData;
  }

  /** Takes the input that has come, and answers a line that ends with LF alone. */
  override handleRead(): void | Promise<void> {
    const pending = super.handleRead();
    if (isThenable(pending)) return pending.then(() => this.#pause());
    this.#pause();
  }

  /** Gathers a command or a message. */
  override collectIncomingData(data: Uint8Array<ArrayBuffer>): void {
    this.#dialogue.receive(data);
    this.#act();
  }

  /** Acts on a command or a message that is complete. */
  override foundTerminator(): void | Promise<void> {
    return this.#step((dialogue) => dialogue.terminate());
  }

  /** Says 421, and closes. */
  override handleTimeout(): void | Promise<void> {
    return this.#step((dialogue) => dialogue.timeOut());
  }

  /** Says 421 to an idle client, and lets a running transaction finish. */
  override handleStop(): void | Promise<void> {
    this.#dialogue.isStopping = true;
    if (this.#isIdle) return this.#step((dialogue) => dialogue.timeOut());
    const { drainTimeout } = this.#dialogue.settings;
    const giveUp = () => {
      if (this.#pendingSteps > 0) this.#step((dialogue) => dialogue.abandon());
    };
    if (drainTimeout <= 1) return giveUp();
    const delay = Math.max(drainTimeout / 2, drainTimeout - LAST_WORD);
    if (this.connected) this.#cancelLastWord ??= startTimer(delay, giveUp);
  }

  /** Waits for a hook whose message was cut off. */
  override handleClose(): void | Promise<void> {
    return this.#releaseMessage();
  }

  /** Passes the error to the server's `handleError`. */
  override handleError(error: unknown, peer?: Address): void | Promise<void> {
    return this.smtpServer.handleError(error, peer);
  }

  /** Greets, without extensions. */
  smtp_HELO(argument: string): void | Promise<void> {
    hello(this.#dialogue, "HELO", argument);
    this.#act();
  }

  /** Greets, and lists the extensions. */
  smtp_EHLO(argument: string): void | Promise<void> {
    hello(this.#dialogue, "EHLO", argument);
    this.#act();
  }

  /** The EHLO of LMTP. */
  smtp_LHLO(argument: string): void | Promise<void> {
    hello(this.#dialogue, "LHLO", argument);
    this.#act();
  }

  /** Goes on in TLS, and forgets all that the client has said. */
  smtp_STARTTLS(argument: string): void | Promise<void> {
    return this.#step(upgrade, argument);
  }

  /** Logs in, by the server's `authenticate`. */
  smtp_AUTH(argument: string): void | Promise<void> {
    return this.#step(auth, argument);
  }

  /**
   * Starts a transaction.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { SMTPChannel, SMTPServer } from "@batteries/net/smtpd";
   *
   * class Channel extends SMTPChannel {
   *   override smtp_MAIL(argument: string) {
   *     return super.smtp_MAIL(argument.replace(/ X-TRAY=\d+/, ""));
   *   }
   * }
   * await using server = new SMTPServer({ port: 0 });
   * server.channelClass = Channel;
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "HELO me\r\nMAIL FROM:<scan@a.test> X-TRAY=2\r\nQUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /250 2.1.0 OK/);
   * ```
   */
  smtp_MAIL(argument: string): void | Promise<void> {
    return this.#step(mail, argument);
  }

  /**
   * Adds a recipient.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { SMTPChannel, SMTPServer } from "@batteries/net/smtpd";
   *
   * class Channel extends SMTPChannel {
   *   override smtp_RCPT(argument: string) {
   *     if (this.mailFrom === "") return this.reply("550 No bounces");
   *     return super.smtp_RCPT(argument);
   *   }
   * }
   * await using server = new SMTPServer({ port: 0 });
   * server.channelClass = Channel;
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "HELO me\r\nMAIL FROM:<>\r\nRCPT TO:<bob@b.test>\r\nQUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /550 5.0.0 No bounces/);
   * ```
   */
  smtp_RCPT(argument: string): void | Promise<void> {
    return this.#step(rcpt, argument);
  }

  /** Takes the message, up to CRLF, dot, CRLF. */
  smtp_DATA(argument: string): void | Promise<void> {
    data(this.#dialogue, argument);
    this.#act();
  }

  /** Takes a counted piece of the message. */
  smtp_BDAT(argument: string): void | Promise<void> {
    return this.#step(bdat, argument);
  }

  /** Drops the transaction, but not the greeting or the login. */
  smtp_RSET(argument: string): void | Promise<void> {
    if (argument) throw new Refusal("501 5.5.4 Syntax: RSET");
    this.#dialogue.reset();
    this.#releaseMessage();
    this.#send("250 2.0.0 OK");
  }

  /** Does nothing. */
  smtp_NOOP(_argument: string): void | Promise<void> {
    this.#send("250 2.0.0 OK");
  }

  /** Closes the connection. */
  smtp_QUIT(_argument: string): void | Promise<void> {
    this.#send("221 2.0.0 Bye");
    this.closeWhenDone();
  }

  /** Lists the commands, or gives the syntax of one. */
  smtp_HELP(argument: string): void | Promise<void> {
    help(this.#dialogue, argument);
    this.#act();
  }

  /**
   * Says 252: the server won't tell whether an address exists.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { SMTPChannel, SMTPServer } from "@batteries/net/smtpd";
   *
   * class Channel extends SMTPChannel {
   *   override smtp_VRFY(name: string) {
   *     this.reply(name === "ada" ? "250 <ada@a.test>" : "550 Unknown");
   *   }
   * }
   * await using server = new SMTPServer({ port: 0 });
   * server.channelClass = Channel;
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "VRFY ada\r\nQUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /<ada@a.test>/);
   * ```
   */
  smtp_VRFY(argument: string): void | Promise<void> {
    if (!argument) throw new Refusal("501 5.5.4 Syntax: VRFY address");
    this.#send("252 2.0.0 Cannot verify that, but send some mail");
  }

  /**
   * Says 502: lists are not expanded.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { SMTPChannel, SMTPServer } from "@batteries/net/smtpd";
   *
   * class Channel extends SMTPChannel {
   *   override smtp_EXPN() {
   *     this.reply("250-<ada@a.test>\n250 <bob@b.test>");
   *   }
   * }
   * await using server = new SMTPServer({ port: 0 });
   * server.channelClass = Channel;
   * server.serveForever();
   *
   * const client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode(
   *   "EXPN staff\r\nQUIT\r\n",
   * ));
   * const replies = await new Response(client.readable).text();
   * assert.match(replies, /<bob@b.test>/);
   * ```
   */
  smtp_EXPN(_argument: string): void | Promise<void> {
    this.#send("502 5.5.1 EXPN is not implemented");
  }

  get #isIdle(): boolean {
    return this.mailFrom === null && this.#pendingSteps === 0;
  }

  #method(verb: string): (argument: string) => void | Promise<void> {
    // A name that is put together is slow to look up.
    if (verb === "MAIL") return this.smtp_MAIL;
    if (verb === "RCPT") return this.smtp_RCPT;
    if (verb === "DATA") return this.smtp_DATA;
    return this[`smtp_${verb}` as "smtp_NOOP"];
  }

  #send(reply: string): void {
    this.#dialogue.send(reply);
    this.#act();
  }

  #pause(): void {
    if (this.#dialogue.pause()) this.#act();
  }

  /** Runs a step of the dialogue, and acts on the events that follow. */
  #step(
    step: (dialogue: Dialogue, argument: string) => void,
    argument = "",
  ): void | Promise<void> {
    try {
      step(this.#dialogue, argument);
      return this.#act();
    } catch (error) {
      return this.#hold(this.#fail(error));
    }
  }

  /** Gets the dialogue its answer, or replies for a hook that throws. */
  #answer(question: Question): void | Promise<void> {
    try {
      const result = this.#ask(question);
      if (!isThenable(result)) {
        return this.#hold(this.#resume(question, result));
      }
      return this.#hold(
        Promise.resolve(result)
          .then((result) => this.#resume(question, result))
          .catch((error) => this.#fail(error, question)),
      );
    } catch (error) {
      return this.#hold(this.#fail(error, question));
    }
  }

  #resume(
    question: Question,
    result: Verdict | Verdict[],
  ): void | Promise<void> {
    question.answer?.(result);
    return this.#act();
  }

  /** Makes the next command wait, even if an override drops the promise of `super`. */
  #hold(work: void | Promise<void>): void | Promise<void> {
    if (!work) return this.#awaitQuit();
    this.#pendingSteps++;
    return super.waitUntil(work.finally(() => {
      this.#pendingSteps--;
      this.#awaitQuit();
    }));
  }

  #fail(error: unknown, question?: Question): void | Promise<void> {
    if (error instanceof Refusal) this.#dialogue.refuse(error.message);
    else if (!this.connected && isPeerFault(error)) return;
    else if (question?.fail) question.fail();
    else this.#dialogue.send(LOCAL_ERROR);
    this.#act();
    if (error instanceof Refusal) return;
    return this.#report(error);
  }

  readonly #report = (error: unknown): Promise<void> =>
    report(() => this.handleError(error, this.peer));

  /** Once a stopping server has nothing left to do, the client may only QUIT. */
  #awaitQuit(): void {
    if (!this.#dialogue.isStopping) return;
    clearTimeout(this.#quitTimer);
    if (!this.#isIdle || !this.connected) return;
    const timeOut = () =>
      Promise.try(() => this.handleTimeout()).catch(this.#report);
    this.#quitTimer = setTimeout(timeOut, QUIT_GRACE);
  }

  /** Acts on the dialogue's events. Only the last can make it wait. */
  #act(): void | Promise<void> {
    let pending: void | Promise<void> = undefined;
    for (let event; (event = this.#dialogue.nextEvent());) {
      pending = this.#actOn(event);
    }
    const { terminator } = this.#dialogue;
    if (terminator !== this.#terminator) {
      this.setTerminator(this.#terminator = terminator);
    }
    return pending;
  }

  #actOn(event: Event): void | Promise<void> {
    if (event instanceof Reply) return this.push(`${event.text}\r\n`);
    if (event instanceof Uint8Array) {
      const room = this.#message?.append(event);
      return room && super.waitUntil(room);
    }
    const { settings } = this.#dialogue;
    switch (event.type) {
      case "messageStart":
        return this.#startMessage();
      case "messageTooLarge":
        return this.#releaseMessage(
          new LimitError(
            `The message is over ${settings.dataSizeLimit} bytes (dataSizeLimit)`,
          ),
        );
      case "delivery":
        return void Promise.try(() => settings.onDelivery!(event.delivery))
          .catch(this.#report);
      case "transactionEnd":
        return this.#endTransaction();
      case "close":
        return this.closeWhenDone();
      case "debug":
        return this.#debug("<", event.line);
    }
    return this.#answer(event);
  }

  #ask(question: Question): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    const server = this.smtpServer;
    switch (question.type) {
      case "command":
        return this.#method(question.verb).call(this, question.argument);
      case "connection":
        return server.verifyConnection(this);
      case "startTls":
        this.#releaseMessage();
        // A failed handshake is the client's doing, and no reply can follow it.
        return this.startTls(server[SHARED].settings.starttls!).catch(
          (error) => {
            this.#dialogue.step = "TLS";
            this.#logRefusal(undefined, messageOf(error));
            this.close();
          },
        );
      case "login":
        return server.authenticate(question.credentials, this);
      case "sender":
        this.#releaseMessage();
        return server.verifySender(question.address, this, question.options);
      case "recipient":
        return server.verifyRecipient(question.address, this, question.options);
      case "messageEnd":
        return this.#message!.end();
    }
  }

  #logRefusal(reply?: Reply, reason = this.#dialogue.reason): void {
    const { step, argument, settings: { onRefusal } } = this.#dialogue;
    if (!step || !onRefusal) return;
    this.#dialogue.reason = undefined;
    if (!reply || reply.endsConnection) this.#dialogue.step = undefined;
    const { peer, user } = this;
    const record = { peer, user, step, argument, reply: reply?.text, reason };
    Promise.try(onRefusal, record).catch(this.#report);
  }

  #startMessage(): void {
    const server = this.smtpServer;
    const { settings, budget, onMessage } = server[SHARED];
    const head = () => {
      onMessage?.(this);
      return envelopeOf(this) as EnvelopeHead<Addr>;
    };
    this.#releaseMessage();
    this.#message = takesStreams(server, this.#keepsMessages)
      ? new StreamedMessage((body) =>
        server.processMessageStream!(head(), body)
      )
      : new BufferedMessage(budget, (data) => {
        const envelope = head() as Envelope<Addr>;
        envelope.data = data;
        if (settings.decodeData) envelope.text = utf8(data);
        return server.processMessage(envelope);
      });
  }

  #releaseMessage(reason?: Error): void | Promise<void> {
    const hookSettled = this.#message?.release(reason);
    this.#message = undefined;
    return hookSettled && super.waitUntil(hookSettled.catch(this.#report));
  }

  #endTransaction(): void {
    const isKept = this.#keepsMessages && this.connected &&
      this.#message instanceof BufferedMessage && this.#message.data;
    if (!isKept) this.#releaseMessage();
    this.smtpServer[SHARED].onTransactionEnd?.(this);
  }

  #debug(direction: "<" | ">", text: string): void {
    if (!this.#dialogue.settings.debug) return;
    const prefix = `${formatAddress(this.peer)} ${direction}`;
    for (const line of text.trimEnd().split("\r\n")) {
      printErr(`${prefix} ${escapeControls(line)}`);
    }
  }
}
