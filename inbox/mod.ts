/**
 * A web inbox for the mail that an application sends, with Mailpit's API.
 *
 * ```ts
 * import { Inbox } from "@batteries/net/inbox";
 *
 * const inbox = new Inbox({ port: 1025 }, { webAddress: { port: 8025 } });
 * console.log(`Read your mail at ${inbox.url}`);
 * ```
 *
 * @module
 */

export * from "./inbox.ts";
export type { CaughtMail, NextOptions } from "../smtpd/catcher.ts";
