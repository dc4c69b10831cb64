import { type Envelope, SMTPServer, type Verdict } from "@batteries/net/smtpd";

const [port, size] = Deno.args.map(Number);

class Inbox extends SMTPServer {
  override processMessage({ data }: Envelope): Verdict {
    return data.length >= size;
  }
}

await new Inbox({ port }).serveForever();
