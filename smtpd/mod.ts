/**
 * SMTP and LMTP servers: your own, or one that prints, stores or relays. To
 * catch mail in a test, see `@batteries/net/smtpd/catcher`.
 *
 * ```ts
 * import { type Envelope, SMTPServer } from "@batteries/net/smtpd";
 *
 * class Inbox extends SMTPServer {
 *   override processMessage({ mailFrom, rcptTos, data }: Envelope) {
 *     if (rcptTos.length > 5) return "550 Too many";
 *     console.log(`${data.length} bytes from ${mailFrom}`);
 *   }
 * }
 * await new Inbox({ port: 1025 }).serveForever();
 * ```
 *
 * @module
 */

export * from "./channel.ts";
export * from "./debugging_server.ts";
export * from "./envelope.ts";
export * from "./maildir_server.ts";
export * from "./mailman_proxy.ts";
export * from "./options.ts";
export * from "./pure_proxy.ts";
export * from "./server.ts";
