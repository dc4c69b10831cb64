/**
 * Receives the mail that your application sends, and shows it on a web page. Tests
 * that were written for Mailpit's API run against it. It needs `--allow-net`, and
 * for a Maildir `--allow-read` and `--allow-write`.
 *
 * This program ends at once. Write `const` for `await using`, and it goes on serving.
 *
 * ```ts
 * import { Inbox } from "@batteries/net/inbox";
 *
 * await using inbox = new Inbox();
 * console.log(`Send mail to port ${inbox.serverAddress.port}`);
 * console.log(`Read it at ${inbox.url}`);
 * ```
 *
 * @module
 */

export * from "./inbox.ts";
export type { InboxOptions, ReleaseOptions } from "./_options.ts";
export type { CaughtMail, NextOptions } from "../smtpd/catcher.ts";
