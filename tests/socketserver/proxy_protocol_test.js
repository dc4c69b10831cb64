import assert from "node:assert/strict";
import { parseProxyHeader } from "../../_internal/socket/proxy_header.ts";
import {
  StreamRequestHandler,
  TCPServer,
  UDPServer,
  UnixStreamServer,
} from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { bytes, Client, exchange, text } from "../support/client.js";
import { errorsOf, serve, tempDir } from "../support/fixtures.js";

const V1 = "PROXY TCP4 198.51.100.7 192.0.2.1 4711 443\r\n";
const v2 = (command, family, hex) => {
  const body = text(Uint8Array.fromHex(hex));
  const fixed = [command, family, body.length >> 8, body.length & 255];
  return `\r\n\r\n\0\r\nQUIT\n${String.fromCharCode(...fixed)}${body}`;
};
const IPV6 = "20010db8" + "7".padStart(24, "0");
const MAPPED = "ffffc6336407".padStart(32, "0");

const HEADERS = [
  [V1, "198.51.100.7 4711"],
  ["PROXY TCP6 2001:DB8:0::7 ::1 4711 443\r\n", "2001:db8::7 4711"],
  ["PROXY UNKNOWN\r\n", "127.0.0.1"],
  [v2(0x21, 0x11, "c6336407c0000201126701bb"), "198.51.100.7 4711"],
  [
    v2(0x21, 0x11, "c6336407c0000201126701bb" + "040003000000"),
    "198.51.100.7 4711",
  ],
  [v2(0x21, 0x21, `${IPV6}${IPV6}126701bb`), "2001:db8::7 4711"],
  [v2(0x21, 0x21, `${MAPPED}${MAPPED}126701bb`), "198.51.100.7 4711"],
  [v2(0x20, 0x11, "c6336407c0000201126701bb"), "127.0.0.1"],
  [v2(0x21, 0x10, "c6336407c0000201126701bb"), "127.0.0.1"],
  [v2(0x20, 0, ""), "127.0.0.1"],
];

class Who extends StreamRequestHandler {
  async handle() {
    const { hostname, port } = this.clientAddress;
    await this.wfile.write(
      `${hostname} ${port} ${text(await this.rfile.readAll())}`,
    );
  }
}

function behindProxy(options) {
  const server = new TCPServer({ port: 0 }, Who, {
    proxyProtocol: ["127.0.0.0/8"],
    ...options,
  });
  return Object.assign(serve(server), { errors: errorsOf(server) });
}

Deno.test("a listed proxy names the client, in either version", async () => {
  await using server = behindProxy();
  for (const [header, client] of HEADERS) {
    assert.match(
      await exchange(server, `${header}data`),
      RegExp(`^${client}( \\d+)? data$`),
    );
  }
});

Deno.test("a header is the same byte by byte", () => {
  for (const [header] of HEADERS) {
    for (let size = 0; size < header.length; size++) {
      assert.equal(parseProxyHeader(bytes(header.slice(0, size))), undefined);
    }
    assert.equal(parseProxyHeader(bytes(header)).size, header.length);
  }
});

Deno.test("a listed proxy's missing or wrong header costs its connection, and is reported", async () => {
  await using server = behindProxy();
  const wrong = [
    "GET / HTTP/1.0\r\n\r\n",
    V1.replace("\r\n", "\n"),
    V1.replace("TCP4", "TCP6"),
    V1.replace("4711", "65536"),
    V1.replace("198", "0198"),
    `PROXY UNKNOWN ${"x".repeat(200)}\r\n`,
    v2(0x31, 0x11, "c6336407c0000201126701bb"),
    v2(0x21, 0x11, "c6336407"),
    v2(0x21, 0x11, "00".repeat(20_000)).slice(0, 16),
  ];
  for (const header of wrong) {
    using client = await (await Client.to(server)).send(header);
    assert.equal(await client.rest(), "");
    assert.match(
      (await server.errors.next()).error.message,
      /PROXY protocol header/,
    );
  }
});

Deno.test("a stalled header times out quietly, and holds no one up", async () => {
  await using server = behindProxy({ handshakeTimeout: 500 });
  using stalled = await (await Client.to(server)).send("PROXY TC");
  assert.equal(await exchange(server, ""), "");
  assert.equal(await exchange(server, V1), "198.51.100.7 4711 ");
  assert.equal(await stalled.rest(), "");
  assert.deepEqual(server.errors.all, []);
});

Deno.test("a peer that is not listed is never believed", async () => {
  await using server = behindProxy({ proxyProtocol: ["192.0.2.0/24", "unix"] });
  assert.match(await exchange(server, V1), /^127.0.0.1 \d+ PROXY TCP4/);
});

Deno.test("the header comes before TLS", async () => {
  const tls = await makeCertificate();
  await using server = behindProxy({ tls });
  using client = await (await Client.to(server)).send(V1);
  await (await (await client.startTls(tls)).send("secret")).conn.closeWrite();
  assert.equal(await client.rest(), "198.51.100.7 4711 secret");
});

Deno.test(
  "a proxy on a Unix socket is listed as unix",
  needs("unixSockets"),
  async () => {
    using dir = tempDir();
    await using server = serve(
      new UnixStreamServer({ path: dir.at("s") }, Who, {
        proxyProtocol: ["unix"],
      }),
    );
    assert.equal(await exchange(server, V1), "198.51.100.7 4711 ");
  },
);

Deno.test("proxyProtocol is refused where it is wrong or can't work", () => {
  const start = (Server, proxyProtocol) => () =>
    new Server({ port: 0 }, Who, { proxyProtocol });
  assert.throws(
    start(TCPServer, ["proxy.test"]),
    /Invalid proxyProtocol "proxy.test"/,
  );
  assert.throws(start(TCPServer, true), /expected a list/);
  assert.throws(start(UDPServer, ["::1"]), /datagram server/);
});
