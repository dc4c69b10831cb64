// The notice that a message was passed to a server that sends no delivery status
// notifications itself (RFC 3461 §5.2.2, in the format of RFC 3464). No I/O.

import { isAscii } from "../_internal/base/bytes.ts";
import { optionValue, type Path } from "./_arguments.ts";
import { dateOf } from "./_fields.ts";

export function wantsSuccessNotice({ options }: Path): boolean {
  return /SUCCESS/i.test(optionValue(options, "NOTIFY") ?? "");
}

/** A field for a parameter, if that was given. Only printable xtext is decoded. */
function fieldFor(name: string, { options }: Path, keyword: string): string[] {
  const value = optionValue(options, keyword)?.replace(
    /\+([2-6][\dA-F]|7[\dA-E])/gi,
    (_, hex) => String.fromCharCode(parseInt(hex, 16)),
  );
  return value === undefined ? [] : [`${name}: ${value}`];
}

/** `fields` are the header of the message that was relayed. */
export function relayedNotice(
  sender: Path & { fqdn: string },
  recipients: Path[],
  fields: string[],
  time: Date,
): string {
  const { fqdn } = sender;
  const id = crypto.randomUUID();
  const status = [
    ...fieldFor("Original-Envelope-Id", sender, "ENVID"),
    `Reporting-MTA: dns; ${fqdn}`,
    ...recipients.flatMap((recipient) => [
      "",
      ...fieldFor("Original-Recipient", recipient, "ORCPT"),
      `Final-Recipient: ${isAscii(recipient.address) ? "rfc822" : "utf-8"}; ` +
      recipient.address,
      "Action: relayed",
      "Status: 2.0.0",
    ]),
  ];
  // RFC 6533 §4.
  const type = `${status.every(isAscii) ? "" : "global-"}delivery-status`;
  const part = (type: string, lines: string[]) =>
    [`--${id}`, `Content-Type: ${type}`, "", ...lines, ""].join("\r\n");
  return [
    `From: Mail relay <MAILER-DAEMON@${fqdn}>`,
    `To: <${sender.address}>`,
    "Subject: Your message was relayed",
    `Date: ${dateOf(time)}`,
    `Message-ID: <${id}@${fqdn}>`,
    "Auto-Submitted: auto-replied",
    "MIME-Version: 1.0",
    `Content-Type: multipart/report; report-type=${type};`,
    `\tboundary="${id}"`,
    "",
    part("text/plain", [
      "Your message was passed on to a server that does not confirm deliveries.",
    ]),
    part(`message/${type}`, status),
    part("text/rfc822-headers", [
      fields.join("\r\n").replace(/[^\t\r\n -~]/g, "?"),
    ]),
    `--${id}--`,
  ].join("\r\n");
}
