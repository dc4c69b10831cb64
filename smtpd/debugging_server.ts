import {
  type Address,
  formatAddress,
  type NetAddress,
  type UnixAddress,
} from "../_internal/base/address.ts";
import { utf8 } from "../_internal/base/bytes.ts";
import { escapeControls } from "../_internal/base/escape.ts";
import { print } from "../_internal/base/output.ts";
import type { ListenAddressInit } from "../_internal/socket/options.ts";
import { SMTP_OPTIONS } from "./_settings.ts";
import type { Envelope, Verdict } from "./envelope.ts";
import type { SMTPServerOptions } from "./options.ts";
import { SMTPServer } from "./server.ts";

/**
 * Prints each message to standard output, with control characters spelled out,
 * and keeps none. Unless it has `requireAuth` or `authenticate`, it accepts any
 * login.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { DebuggingServer } from "@batteries/net/smtpd";
 *
 * await using server = new DebuggingServer({ port: 0 });
 * server.serveForever();
 *
 * const client = await Deno.connect(server.serverAddress);
 * await client.write(new TextEncoder().encode(
 *   "HELO me\r\nMAIL FROM:<ada@a.test>\r\nRCPT TO:<bob@b.test>\r\n" +
 *   "DATA\r\nSubject: Hi\r\n.\r\nQUIT\r\n",
 * ));
 * const replies = await new Response(client.readable).text();
 * assert.match(replies, /250 2.0.0 OK/);
 * ```
 */
export class DebuggingServer<Addr extends Address = NetAddress>
  extends SMTPServer<Addr> {
  static {
    SMTP_OPTIONS.attachTo(this);
  }

  /** Listens on `address`. */
  constructor(
    address: ListenAddressInit | UnixAddress,
    options: SMTPServerOptions = {},
  ) {
    super(address, { acceptAnyLogin: !options.requireAuth, ...options });
  }

  /** Prints the envelope and the message. */
  override processMessage(
    { peer, mailFrom, mailOptions, rcptTos, data }: Envelope<Addr>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    const lines = [
      "---------- MESSAGE FOLLOWS ----------",
      `X-Peer: ${formatAddress(peer)}`,
      [`X-MailFrom: <${mailFrom}>`, ...mailOptions].join(" "),
      `X-RcptTo: ${rcptTos.map((address) => `<${address}>`).join(", ")}`,
      utf8(data).replaceAll("\r\n", "\n").replace(/\n$/, ""),
      "------------ END MESSAGE ------------",
    ];
    print(lines.join("\n").replace(/[^\t\n -~]+/g, escapeControls));
  }
}
