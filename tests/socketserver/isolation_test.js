import assert from "node:assert/strict";
import {
  DatagramRequestHandler,
  StreamRequestHandler,
  TCPServer,
  ThreadingMixIn,
  ThreadingTCPServer,
  UDPServer,
  UnixDatagramServer,
} from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { bytes, Client, exchange, text } from "../support/client.js";
import { errorsOf, Events, serve, tempDir } from "../support/fixtures.js";
import { script } from "../support/process.js";

/** A server whose handlers the test runs. Each ends when its client has sent all. */
function room(options) {
  const handlers = new Events();
  class Member extends StreamRequestHandler {
    async handle() {
      handlers.push(this);
      await this.rfile.readAll();
      await this.atEnd?.();
    }
  }
  const server = serve(
    new ThreadingTCPServer({ port: 0 }, Member, {
      drainTimeout: 50,
      ...options,
    }),
  );
  return Object.assign(server, { handlers, errors: errorsOf(server) });
}

Deno.test("writes that no one awaits can't pile up past maxOutputSize", async () => {
  await using server = room({ maxOutputSize: 100_000 });
  using _deaf = await Client.to(server);
  const { wfile } = await server.handlers.next();
  for (let i = 0; i < 10; i++) wfile.write(new Uint8Array(30_000));
  await assert.rejects(wfile.flush(), /maxOutputSize/);
  assert.equal((await server.errors.next()).error.name, "LimitError");
});

Deno.test("a write to another client that has left reaches handleError", async () => {
  await using server = room();
  await exchange(server, "");
  const gone = await server.handlers.next();
  using client = await Client.to(server);
  (await server.handlers.next()).atEnd = () => gone.wfile.write("x");
  await client.conn.closeWrite();
  const { error, peer } = await server.errors.next();
  assert.deepEqual([error.name, peer.port], [
    "BrokenPipe",
    client.conn.localAddr.port,
  ]);
});

Deno.test(
  "a concurrent Unix datagram server replies while it waits for more",
  needs("unixSockets"),
  async () => {
    class Echo extends DatagramRequestHandler {
      handle() {
        return this.wfile.write(this.request.data);
      }
    }
    using dir = tempDir();
    const to = { transport: "unixpacket", path: dir.at("server") };
    await using _server = serve(
      new (ThreadingMixIn(UnixDatagramServer))(to, Echo),
    );
    const client = Deno.listenDatagram({ ...to, path: dir.at("client") });
    for (const word of "abc") await client.send(bytes(word), to);
    for (const word of "abc") {
      assert.equal(text((await client.receive())[0]), word);
    }
    client.close();
  },
);

Deno.test(
  "reusePort and allowReuseAddress let servers share an address",
  needs("reusePort"),
  async () => {
    const cases = [[TCPServer, { reusePort: true }], [UDPServer, {
      allowReuseAddress: true,
    }]];
    for (const [Server, options] of cases) {
      await using first = new Server(
        { port: 0 },
        StreamRequestHandler,
        options,
      );
      await using second = new Server(
        first.serverAddress,
        StreamRequestHandler,
        options,
      );
      assert.deepEqual(second.serverAddress, first.serverAddress);
      assert.throws(
        () => new Server(first.serverAddress, StreamRequestHandler),
        /Cannot listen/,
      );
    }
  },
);

Deno.test("the process exits by itself after a stop, though clients stay", async () => {
  await using child = script(`
    import * as net from "@batteries/net";
    const stop = new AbortController();
    const options = { signal: stop.signal };
    const servers = [
      new net.ThreadingHTTPServer({ port: 0 }, net.SimpleHTTPRequestHandler, options),
      new net.SMTPServer({ port: 0 }, options),
      new net.TrackerServer({ port: 0 }, undefined, { wsPort: 0, ...options }),
    ];
    const control = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    control.accept().then(() => (control.close(), stop.abort()));
    console.log([...servers.map((server) => server.serverAddress.port), control.addr.port].join());
    await Promise.all(servers.map((server) => server.serveForever()));`);
  const ports = (await child.match(/.*\n/))[0].split(",").map(Number);
  using clients = new DisposableStack();
  for (const port of ports) {
    clients.use(await Client.to({ hostname: "127.0.0.1", port }));
  }
  assert.equal((await child.done).code, 0);
});
