// A raw client that shares no code with the library. Text is byte strings.
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { connect } from "node:net";

export const bytes = (text) => new Uint8Array(Buffer.from(text, "latin1"));
export const text = (data) => Buffer.from(data).toString("latin1");

export class Client {
  buffer = "";

  constructor(conn) {
    this.conn = conn;
  }

  /** Takes a server or an address. */
  static async to(target) {
    const address = target.serverAddress ?? target.addr ?? target;
    const transport = "path" in address ? "unix" : "tcp";
    return new Client(await Deno.connect({ ...address, transport }));
  }

  async send(data) {
    let rest = typeof data === "string" ? bytes(data) : data;
    while (rest.length > 0) rest = rest.subarray(await this.conn.write(rest));
    return this;
  }

  async #more() {
    const block = new Uint8Array(65536);
    const size = await this.conn.read(block);
    if (size !== null) this.buffer += text(block.subarray(0, size));
    return size !== null;
  }

  async take(size) {
    while (this.buffer.length < size) {
      if (!await this.#more()) throw new Error(`Ended after ${this.buffer}`);
    }
    const taken = this.buffer.slice(0, size);
    this.buffer = this.buffer.slice(size);
    return taken;
  }

  async until(end) {
    while (!this.buffer.includes(end)) {
      if (!await this.#more()) throw new Error(`Ended after ${this.buffer}`);
    }
    return this.take(this.buffer.indexOf(end) + end.length);
  }

  line() {
    return this.until("\n");
  }

  /** All that comes until the peer closes or resets. */
  async rest() {
    try {
      while (await this.#more());
    } catch (error) {
      const isEnd = error instanceof Deno.errors.ConnectionReset ||
        error instanceof Deno.errors.UnexpectedEof;
      if (!isEnd) throw error;
    }
    return this.take(this.buffer.length);
  }

  async startTls(tls) {
    const options = { hostname: "localhost", caCerts: [tls.cert] };
    this.conn = await Deno.startTls(this.conn, options);
    await this.conn.handshake();
    return this;
  }

  [Symbol.dispose]() {
    this.conn[Symbol.dispose]();
  }
}

/** Sends `data`, half-closes, and gives the whole answer. */
export async function exchange(target, data) {
  using client = await Client.to(target);
  await client.send(data);
  await client.conn.closeWrite();
  return await client.rest();
}

/** Sends `data`, and resets the connection at the first reply. Deno's own close can't. */
export async function sendAndReset(target, data) {
  const { hostname, port } = target.serverAddress ?? target.addr;
  const socket = connect(port, hostname);
  socket.write(data);
  await once(socket, "data");
  await once(socket.resetAndDestroy(), "close");
}

export class UdpClient {
  constructor(to, hostname = to.hostname) {
    this.to = { transport: "udp", ...to };
    this.socket = Deno.listenDatagram({ transport: "udp", hostname, port: 0 });
  }

  send(data) {
    const payload = typeof data === "string" ? bytes(data) : data;
    return this.socket.send(payload, this.to);
  }

  async receive() {
    return Buffer.from((await this.socket.receive(new Uint8Array(65536)))[0]);
  }

  async ask(data) {
    await this.send(data);
    return this.receive();
  }

  [Symbol.dispose]() {
    this.socket.close();
  }
}
