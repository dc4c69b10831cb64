// Takes mail for example.com only, and prints a line about each message.
// Run: deno run --allow-net examples/smtpd_inbox.ts [PORT]

import { type Envelope, SMTPServer, type Verdict } from "@batteries/net/smtpd";

class Inbox extends SMTPServer {
  override verifyRecipient(address: string): Verdict {
    if (!address.endsWith("@example.com")) return "550 5.1.1 Not our domain";
  }

  override processMessage({ mailFrom, rcptTos, data }: Envelope): void {
    console.log(
      `${data.length} bytes from <${mailFrom}> for ${rcptTos.join(", ")}`,
    );
  }
}

const server = new Inbox({ port: Number(Deno.args[0] ?? 8025) });
console.log(`smtp://127.0.0.1:${server.serverAddress.port}`);
await server.serveForever();
