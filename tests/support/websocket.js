// A raw WebSocket client that shares no code with the library.
import { Client } from "./client.js";

/** A masked frame as a byte string. `first` is the first byte, with FIN and the opcode. */
export function frame(
  first,
  payload = "",
  { size = payload.length, mask = "\x01\x02\x03\x04" } = {},
) {
  const digits = (count) =>
    Array.from(
      { length: count },
      (_, i) => Math.floor(size / 256 ** (count - 1 - i)) % 256,
    );
  const length = size < 126
    ? [size]
    : size < 65536
    ? [126, ...digits(2)]
    : [127, ...digits(8)];
  if (mask) length[0] |= 0x80;
  const masked = payload.replace(
    /./gs,
    (byte, i) =>
      String.fromCharCode(byte.charCodeAt(0) ^ mask.charCodeAt(i % 4)),
  );
  return String.fromCharCode(first, ...length) + mask + masked;
}

export function opening(fields = {}, line = "GET /chat?a HTTP/1.1") {
  const all = {
    "Host": "x",
    "Connection": "keep-alive, Upgrade",
    "Upgrade": "WebSocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    ...fields,
  };
  const lines = Object.entries(all).filter(([, value]) => value).map((field) =>
    field.join(": ")
  );
  return [line, ...lines, "", ""].join("\r\n");
}

/** A `Client` past its handshake, with `head`, `frame()` and `closeCode()`. */
export async function openWebSocket(server, { fields, early = "" } = {}) {
  const client = await Client.to(server);
  await client.send(opening(fields) + early);
  client.head = await client.until("\r\n\r\n");
  const number = async (count) =>
    [...await client.take(count)].reduce(
      (sum, byte) => sum * 256 + byte.charCodeAt(0),
      0,
    );
  client.frame = async () => {
    const [first, size] = [await number(1), await number(1)];
    return [
      first,
      await client.take(size < 126 ? size : await number(size === 126 ? 2 : 8)),
    ];
  };
  client.closeCode = async () => {
    const [first, payload] = await client.frame();
    return first === 0x88
      ? payload.charCodeAt(0) * 256 + payload.charCodeAt(1)
      : client.closeCode();
  };
  return client;
}
