import type { Address, NetAddress } from "../_internal/base/address.ts";
import { utf8 } from "../_internal/base/bytes.ts";
import { channelOf } from "../_internal/channel.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { borrowers } from "../_internal/lending.ts";
import type { StreamPort } from "../_internal/stream_port.ts";
import { AsyncChat } from "../asynchat/mod.ts";
import { auth } from "./_auth.ts";
import { hello, upgrade, welcome } from "./_greeting.ts";
import { formatReply, Refusal } from "./_reply.ts";
import { Session, sessions } from "./_session.ts";
import { offices } from "./_settings.ts";
import { bdat, data, mail, rcpt } from "./_transaction.ts";
import type { SMTPServer } from "./server.ts";

const SYNTAX: Record<string, string> = {
  HELO: "hostname",
  EHLO: "hostname",
  MAIL: "FROM:<address> [parameters]",
  RCPT: "TO:<address> [parameters]",
  DATA: "",
  BDAT: "size [LAST]",
  RSET: "",
  NOOP: "",
  VRFY: "address",
  QUIT: "",
};

/**
 * The dialogue with one client. A command calls the `smtp_*` method that is
 * named for its verb, with the rest of the line; define one to add a verb.
 *
 * @example
 * ```ts
 * import { SMTPChannel, SMTPServer } from "@batteries/net/smtpd";
 *
 * class TimeChannel extends SMTPChannel {
 *   smtp_XTIME() {
 *     this.reply(`250 ${new Date().toISOString()}`);
 *   }
 * }
 * class TimeServer extends SMTPServer {
 *   override channelClass = TimeChannel;
 * }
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

  readonly #session: Session;

  /** Serves `conn` with the options of `server`, which calls this. */
  constructor(server: SMTPServer<Addr>, conn: Deno.Conn, addr?: Addr) {
    const office = offices.get(server)!;
    const connection = Connection.of(conn);
    super(connection, office.settings.map);
    this.smtpServer = server;
    this.conn = connection;
    this.addr = this.peer = addr ?? connection.peer as Addr;
    this.fqdn = office.settings.fqdn;
    const session = this.#session = new Session(this, office);
    if (office.settings.isProxy) sessions.set(this, session);
    connection.whenClosed(() => session.onReset?.());
    (channelOf(this).port as StreamPort).justConnected = true;
    office.life.adopt(this, () => session.stop());
  }

  /** The message that is arriving or has just arrived, without its last CRLF. */
  get receivedData(): string {
    const bytes = this.#session.message?.bytes() ?? this.#session.lastMessage;
    return bytes ? utf8(bytes).replace(/\r\n$/, "") : "";
  }

  /** The lines of `receivedData`, each ended by `"\n"`. */
  get receivedLines(): string[] {
    const text = this.receivedData;
    return text ? text.split("\r\n").map((line) => `${line}\n`) : [];
  }

  /**
   * Sends one reply, such as `"250 Done"`, whatever the text holds. It gets an
   * enhanced code if it has none.
   */
  reply(text: string): void {
    this.#session.send(formatReply(text));
  }

  /** Queues output as it is, but ends a string with CRLF if it lacks one. */
  override push(data: Uint8Array | string): void {
    if (typeof data === "string") {
      if (!data.endsWith("\r\n")) data += "\r\n";
      this.#session.trace(">", data);
    }
    super.push(data);
  }

  /** Asks the server's `verifyConnection`, and greets. */
  override handleConnect(): void | Promise<void> {
    return this.#session.run(() => welcome(this.#session));
  }

  /** Gathers a command or a message. */
  override collectIncomingData(data: Uint8Array<ArrayBuffer>): void {
    this.#session.collect(data);
  }

  /** Acts on a command or a message that is complete. */
  override foundTerminator(): void | Promise<void> {
    return this.#session.terminate();
  }

  /** Says 421, and closes. */
  override handleTimeout(): void | Promise<void> {
    this.#session.timeOut();
  }

  /** Passes the error to the server's `handleError`. */
  override handleError(error: unknown, peer?: Address): void | Promise<void> {
    return this.smtpServer.handleError(error, peer);
  }

  /** Greets, without extensions. */
  smtp_HELO(argument: string): void | Promise<void> {
    hello(this.#session, "HELO", argument);
  }

  /** Greets, and lists the extensions. */
  smtp_EHLO(argument: string): void | Promise<void> {
    hello(this.#session, "EHLO", argument);
  }

  /** The EHLO of LMTP. */
  smtp_LHLO(argument: string): void | Promise<void> {
    hello(this.#session, "LHLO", argument);
  }

  /** Goes on in TLS, and forgets all that the client has said. */
  smtp_STARTTLS(argument: string): void | Promise<void> {
    return this.#session.run(() => upgrade(this.#session, argument));
  }

  /** Logs in, by the server's `authenticate`. */
  smtp_AUTH(argument: string): void | Promise<void> {
    return this.#session.run(() => auth(this.#session, argument));
  }

  /** Starts a transaction. */
  smtp_MAIL(argument: string): void | Promise<void> {
    return this.#session.run(() => mail(this.#session, argument));
  }

  /** Adds a recipient. */
  smtp_RCPT(argument: string): void | Promise<void> {
    return this.#session.run(() => rcpt(this.#session, argument));
  }

  /** Takes the message, up to CRLF, dot, CRLF. */
  smtp_DATA(argument: string): void | Promise<void> {
    data(this.#session, argument);
  }

  /** Takes a counted piece of the message. */
  smtp_BDAT(argument: string): void | Promise<void> {
    return this.#session.run(() => bdat(this.#session, argument));
  }

  /** Drops the transaction, but not the greeting or the login. */
  smtp_RSET(argument: string): void | Promise<void> {
    if (argument) throw new Refusal("501 5.5.4 Syntax: RSET");
    this.#session.reset();
    this.#session.lastMessage = undefined;
    this.#session.send("250 2.0.0 OK");
  }

  /** Does nothing. */
  smtp_NOOP(_argument: string): void | Promise<void> {
    this.#session.send("250 2.0.0 OK");
  }

  /** Closes the connection. */
  smtp_QUIT(_argument: string): void | Promise<void> {
    this.#session.send("221 2.0.0 Bye");
    this.closeWhenDone();
  }

  /** Lists the commands, or gives the syntax of one. */
  smtp_HELP(argument: string): void | Promise<void> {
    const verb = argument.toUpperCase();
    if (verb && !Object.hasOwn(SYNTAX, verb)) {
      throw new Refusal("504 5.5.4 No help on that");
    }
    this.reply(
      verb
        ? `214 Syntax: ${verb} ${SYNTAX[verb]}`
        : `214 Commands: ${Object.keys(SYNTAX).join(" ")}`,
    );
  }

  /** Says 252: the server won't tell whether an address exists. */
  smtp_VRFY(argument: string): void | Promise<void> {
    if (!argument) throw new Refusal("501 5.5.4 Syntax: VRFY address");
    this.#session.send("252 2.0.0 Cannot verify that, but send some mail");
  }

  /** Says 502: lists are not expanded. */
  smtp_EXPN(_argument: string): void | Promise<void> {
    this.#session.send("502 5.5.1 EXPN is not implemented");
  }
}

borrowers.add(SMTPChannel.prototype.collectIncomingData);
