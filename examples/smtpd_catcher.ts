// Waits a minute for one message, as a test would, and prints its subject.
// Run: deno run --allow-net examples/smtpd_catcher.ts [PORT]

import { MailCatcher } from "@batteries/net/smtpd/catcher";

await using catcher = new MailCatcher({ port: Number(Deno.args[0] ?? 8025) });
console.log(`smtp://127.0.0.1:${catcher.serverAddress.port}`);
const { subject, attachments } = await catcher.next({ timeout: 60_000 });
console.log({ subject, attachments: attachments.length });
