// Requests and replies as byte strings, read with no code of the library's.
import assert from "node:assert/strict";
import { Client } from "../support/client.js";

/** A request's head, as HTTP/1.1 with a Host. */
export function head(method, target, fields = {}) {
  const lines = Object.entries({ Host: "test", ...fields })
    .map(([name, value]) => `${name}: ${value}\r\n`);
  return `${method} ${target} HTTP/1.1\r\n${lines.join("")}\r\n`;
}

export function post(target, body, fields) {
  const length = { "Content-Length": body.length };
  return head("POST", target, { ...length, ...fields }) + body;
}

export const CHUNKED = { "Transfer-Encoding": "chunked" };

export const chunk = (data) => `${data.length.toString(16)}\r\n${data}\r\n`;

export async function readHead(client) {
  const raw = await client.until("\r\n\r\n");
  const [line, ...fields] = raw.slice(0, -4).split("\r\n");
  assert.match(line, /^HTTP\/1\.[01] \d{3} /);
  const headers = new Headers(
    fields.map((field) => /^(.*?): (.*)$/.exec(field).slice(1)),
  );
  const get = (name) => headers.get(name);
  return { raw, line, status: Number(line.slice(9, 12)), headers, get };
}

/** The next chunk's data, which is empty at the body's end. */
export async function readChunk(client) {
  const data = await client.take(parseInt(await client.line(), 16));
  assert.equal(await client.take(2), "\r\n");
  return data;
}

export async function readReply(client, method = "GET") {
  const reply = { ...await readHead(client), body: "" };
  const { status, get } = reply;
  if (method === "HEAD" || status < 200 || [204, 304].includes(status)) {
    return reply;
  }
  if (get("transfer-encoding") === "chunked") {
    for (let data; (data = await readChunk(client));) reply.body += data;
  } else if (get("content-length") !== null) {
    reply.body = await client.take(Number(get("content-length")));
  } else {
    reply.body = await client.rest();
  }
  return reply;
}

/** Connects, and sends `data`. */
export async function open(server, data) {
  return await (await Client.to(server)).send(data);
}

/** The first reply to `data`, on a connection of its own. */
export async function ask(server, data) {
  using client = await open(server, data);
  return await readReply(client, data.split(" ", 1)[0]);
}

/** As `ask`, when the server must then close and send nothing more. */
export async function askLast(server, data) {
  using client = await open(server, data);
  const reply = await readReply(client, data.split(" ", 1)[0]);
  assert.equal(await client.rest(), "");
  return reply;
}

export const get = (server, target, fields) =>
  ask(server, head("GET", target, fields));

export const statusOf = async (server, target, fields) =>
  (await get(server, target, fields)).status;

export const urlOf = (server, path = "/") =>
  `http://127.0.0.1:${server.serverAddress.port}${path}`;
