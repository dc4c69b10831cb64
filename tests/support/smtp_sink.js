// An upstream that shares no code with the library, says what a script tells it to,
// and keeps the bytes as they came.
import { Client } from "./client.js";
import { Events } from "./fixtures.js";

const OFFERS = ["SIZE 10000000", "8BITMIME", "SMTPUTF8", "ENHANCEDSTATUSCODES"];
const USUAL = { DATA: "354 Go on", AUTH: "235 2.7.0 In", QUIT: "221 Bye" };

/**
 * A script has `offers`, and replies under "greeting", a verb, a whole command line
 * or ".". A reply may be an async function of the line and the connection, and
 * `null` hangs up.
 */
export class Sink {
  mail = new Events();
  commands = [];
  connections = { all: 0, open: 0, most: 0 };
  #listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  #clients = new Map();
  #accepting = this.#accept();

  constructor(script = {}) {
    this.script = script;
    this.serverAddress = {
      hostname: "127.0.0.1",
      port: this.#listener.addr.port,
    };
  }

  async #accept() {
    for await (const conn of this.#listener) {
      const client = new Client(conn);
      const { connections } = this;
      connections.all++;
      connections.most = Math.max(connections.most, ++connections.open);
      // The other side may leave at any point.
      const served = this.#serve(client).catch(() => {}).then(() => {
        connections.open--;
        client[Symbol.dispose]();
      });
      this.#clients.set(client, served);
    }
  }

  async #serve(client) {
    const { script } = this;
    const say = async (line, verb, usual) => {
      const key = [line, verb].find((key) => key in script);
      let reply = key === undefined ? usual : script[key];
      if (typeof reply === "function") reply = await reply(line, client);
      if (reply !== null) await client.send(`${reply ??= usual}\r\n`);
      if (reply === null || /^[24]21/.test(reply)) throw new Error("Hung up");
      return /^[23]/.test(reply);
    };
    const hello = ["sink.test", ...script.offers ?? OFFERS, "HELP"]
      .map((text) => `250${text === "HELP" ? " " : "-"}${text}`).join("\r\n");
    await say("greeting", "greeting", "220 sink.test ESMTP");
    for (let mail;;) {
      const line = (await client.until("\r\n")).slice(0, -2);
      const verb = line.split(" ")[0];
      this.commands.push(line);
      const usual = verb === "EHLO" ? hello : USUAL[verb] ?? "250 2.0.0 OK";
      if (!await say(line, verb, usual)) continue;
      const [path] = /<(?:"(?:[^"\\]|\\.)*"|[^>])*>/.exec(line) ?? [];
      if (verb === "MAIL") mail = { from: path, to: [] };
      if (verb === "RCPT") mail.to.push(path);
      if (verb !== "DATA") continue;
      client.buffer = `\r\n${client.buffer}`;
      mail.wire = (await client.until("\r\n.\r\n")).slice(2, -3);
      if (!("." in script)) this.mail.push(mail);
      if (await say(".", ".", "250 2.0.0 Taken") && "." in script) {
        this.mail.push(mail);
      }
    }
  }

  async [Symbol.asyncDispose]() {
    this.#listener.close();
    await this.#accepting;
    for (const client of this.#clients.keys()) client[Symbol.dispose]();
    await Promise.all(this.#clients.values());
  }
}

/** A message without the Received field that a relay put in front of it. */
export function withoutTrace(wire) {
  return wire.replace(/^Received: .*\r\n(\t.*\r\n)*/, "");
}
