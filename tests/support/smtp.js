import { PureProxy, SMTPServer } from "../../smtpd/mod.ts";
import { Client } from "./client.js";
import { errorsOf, Events, serve } from "./fixtures.js";

/** A running server that records its messages and errors. */
export function inbox({ address = { port: 0 }, hooks, ...options } = {}) {
  const map = new Map();
  const server = new SMTPServer(address, { fqdn: "mx.test", map, ...options });
  server.mail = new Events();
  server.errors = errorsOf(server);
  server.processMessage = (envelope) => server.mail.push(envelope);
  return serve(Object.assign(server, hooks));
}

/** A running proxy to a server or an address, which records its errors. */
export function proxyTo(
  upstream,
  { Proxy = PureProxy, port = 0, ...options } = {},
) {
  const remoteAddress = upstream.serverAddress ?? upstream;
  const all = { remoteAddress, fqdn: "relay.test", map: new Map(), ...options };
  const proxy = new Proxy({ port }, all);
  proxy.errors = errorsOf(proxy);
  return serve(proxy);
}

export class SmtpClient extends Client {
  /** Connects, reads the greeting and, unless `hello` is null, says it. */
  static async to(target, hello = "EHLO client.test") {
    const client = new SmtpClient((await Client.to(target)).conn);
    client.greeting = await client.reply();
    if (hello) client.hello = await client.ask(hello);
    return client;
  }

  async reply() {
    const lines = [];
    do lines.push((await this.until("\r\n")).slice(0, -2)); while (
      lines.at(-1)[3] === "-"
    );
    return lines.join("\n");
  }

  async ask(line) {
    await this.send(`${line}\r\n`);
    return this.reply();
  }

  /** Sends the lines at once, and gives the code of the reply to each. */
  async codes(...lines) {
    await this.send(lines.map((line) => `${line}\r\n`).join(""));
    const codes = [];
    while (codes.length < lines.length) {
      codes.push(parseInt(await this.reply()));
    }
    return codes;
  }

  /** Goes as far as the 354. */
  async begin(...recipients) {
    if (recipients.length === 0) recipients.push("to@test");
    const rcpts = recipients.map((address) => `RCPT TO:<${address}>`);
    const codes = await this.codes("MAIL FROM:<from@test>", ...rcpts, "DATA");
    if (codes.at(-1) !== 354) throw new Error(`No DATA: ${codes}`);
  }

  /** Sends `wire`, which is stuffed already, and gives the first reply. */
  async deliver(wire, ...recipients) {
    await this.begin(...recipients);
    return this.ask(`${wire}.`);
  }
}
