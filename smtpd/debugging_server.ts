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
 * import { DebuggingServer } from "@batteries/net/smtpd";
 *
 * await new DebuggingServer({ port: 1025 }).serveForever();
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
