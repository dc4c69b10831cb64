import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { bdecode, Tracker, TrackerServer } from "../../tracker/mod.ts";
import { exchange, text, UdpClient } from "./client.js";
import { errorsOf, Events, serve } from "./fixtures.js";

/** Twenty bytes, as a byte string. */
export const id = (start) => String(start).padEnd(20, "-");
export const hex = (id) => Buffer.from(id, "latin1").toString("hex");
export const HASH = id("torrent");

/** A running server, with a record of its tracker's `errors` and `limits`. */
export function trackerServer(rules, options, address = { port: 0 }) {
  const limits = [];
  const tracker = rules instanceof Tracker
    ? rules
    : new Tracker({ onLimit: (line) => limits.push(line), ...rules });
  const server = new TrackerServer(address, tracker, options);
  server.limits = limits;
  server.errors = errorsOf(tracker);
  return serve(server);
}

function withText(value) {
  if (value instanceof Uint8Array) return text(value);
  if (Array.isArray(value)) return value.map(withText);
  if (typeof value !== "object") return value;
  return Object.fromEntries(
    Object.entries(value).map(([k, v]) => [k, withText(v)]),
  );
}

/** The decoded answer to a GET, with byte strings for bytes. */
export async function get(server, target, fields = "") {
  const answer = await exchange(
    server,
    `GET ${target} HTTP/1.1\r\n${fields}\r\n`,
  );
  const body = answer.slice(answer.indexOf("\r\n\r\n") + 4);
  return withText(bdecode(Buffer.from(body, "latin1")));
}

export function announce(
  server,
  params = {},
  { path = "/announce", fields } = {},
) {
  const { port = 1 } = params;
  const all = { info_hash: HASH, peer_id: id(port), port, left: 1, ...params };
  const query = Object.entries(all).filter(([, value]) => value !== null)
    .map(([name, value]) => `${name}=${value}`);
  return get(server, `${path}?${query.join("&")}`, fields);
}

/** A compact list as sorted `ip:port` strings; an IPv6 address is hex. */
export function peersOf(list, size = 6) {
  const bytes = Buffer.from(list ?? "", "latin1");
  return Array.from({ length: bytes.length / size }, (_, i) => {
    const ip = bytes.subarray(i * size, (i + 1) * size - 2);
    const port = bytes.readUInt16BE((i + 1) * size - 2);
    return `${size === 6 ? ip.join(".") : ip.toString("hex")}:${port}`;
  }).sort();
}

export class UdpPeer extends UdpClient {
  static async to(address, from) {
    const peer = new UdpPeer(address.serverAddress ?? address, from);
    const reply = await peer.ask(
      Buffer.from("00000417271019800000000000000007", "hex"),
    );
    peer.id = reply.subarray(8, 16);
    return peer;
  }

  packet(action, size) {
    const packet = Buffer.alloc(size);
    packet.set(this.id);
    packet.writeUInt32BE(action, 8);
    packet.writeUInt32BE(7, 12);
    return packet;
  }

  announcement(
    { port = 1, left = 1, event = 0, numwant = -1, ip = 0, options = "" } = {},
  ) {
    const packet = this.packet(1, 98 + options.length);
    packet.write(HASH + id(port), 16, "latin1");
    packet.writeBigInt64BE(BigInt(left), 64);
    packet.writeUInt32BE(event, 80);
    packet.writeUInt32BE(ip, 84);
    packet.writeInt32BE(numwant, 92);
    packet.writeUInt16BE(port, 96);
    packet.write(options, 98, "latin1");
    return packet;
  }

  async announce(params) {
    const reply = await this.ask(this.announcement(params));
    if (reply.readUInt32BE(0) === 3) {
      return { error: reply.toString("utf8", 8) };
    }
    const [interval, leechers, seeders] = [8, 12, 16].map((at) =>
      reply.readUInt32BE(at)
    );
    return { interval, leechers, seeders, peers: reply.subarray(20) };
  }
}

/** Upgrades a raw client to a WebSocket, and gives a function that announces. */
export async function upgrade(client) {
  await client.send(
    "GET / HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
      `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${
        "A".repeat(22)
      }==\r\n\r\n`,
  );
  assert.match(await client.until("\r\n\r\n"), /^HTTP\/1.1 101/);
  return async (name) => {
    const message = JSON.stringify({
      action: "announce",
      info_hash: HASH,
      peer_id: id(name),
    });
    await client.send(
      `\x81${String.fromCharCode(128 + message.length)}\0\0\0\0${message}`,
    );
    return JSON.parse(/{.*/.exec(await client.until("}"))[0]);
  };
}

/** A WebTorrent client. `options` are those of Deno's `WebSocket`. */
export async function browser(port, name, path = "/", options = {}) {
  const scheme = options.client ? "wss" : "ws";
  const socket = new WebSocket(`${scheme}://127.0.0.1:${port}${path}`, options);
  const messages = new Events();
  const closed = new Promise((resolve) => socket.onclose = resolve);
  socket.onmessage = ({ data }) => messages.push(JSON.parse(data));
  await new Promise((resolve, reject) => {
    socket.onopen = resolve;
    socket.onerror = reject;
  });
  const send = (message) =>
    socket.send(JSON.stringify({
      action: "announce",
      info_hash: HASH,
      peer_id: id(name),
      left: 1,
      ...message,
    }));
  const close = () => (socket.close(), closed);
  const next = () => messages.next();
  const ask = (message) => (send(message), next());
  return {
    socket,
    closed,
    send,
    next,
    ask,
    close,
    [Symbol.asyncDispose]: close,
  };
}

/** How often `/metrics` says that a limit was reached. */
export async function timesReached(server, limit) {
  const page = await exchange(server, "GET /metrics HTTP/1.0\n\n");
  return +RegExp(`^tracker_limit_reached_total{limit="${limit}"} (\\d+)$`, "m")
    .exec(page)[1];
}
