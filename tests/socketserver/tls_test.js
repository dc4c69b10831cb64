import assert from "node:assert/strict";
import { connect } from "node:tls";
import { text } from "node:stream/consumers";
import {
  ForkingTCPServer,
  TCPServer,
  ThreadingTCPServer,
  UnixStreamServer,
} from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { errorsOf, serve, tempDir } from "../support/fixtures.js";
import { Echo } from "./handlers/echo.js";

const tls = await makeCertificate();

class Upgrading extends Echo {
  async handle() {
    await this.rfile.readLine();
    await this.wfile.write("go\n");
    await this.startTls(tls);
    await this.wfile.write(`${this.secure}\n`);
    await super.handle();
  }
}

Deno.test("a bad or stalled handshake costs only its connection", async () => {
  await using server = serve(new TCPServer({ port: 0 }, Echo, { tls }));
  const errors = errorsOf(server);
  using _stalled = await Client.to(server);
  using rude = await Client.to(server);
  await (await rude.send("GET / HTTP/1.0\r\n\r\n")).rest();
  using client = await (await Client.to(server)).startTls(tls);
  assert.equal(await (await client.send("x\n")).line(), "x\n");
  assert.deepEqual(errors.all, []);
});

Deno.test("a stalled handshake times out", async () => {
  const handshakeTimeout = 10;
  await using implicit = serve(
    new TCPServer({ port: 0 }, Echo, { tls, handshakeTimeout }),
  );
  await using upgrading = serve(
    new TCPServer({ port: 0 }, Upgrading, { handshakeTimeout }),
  );
  using first = await Client.to(implicit);
  using second = await (await Client.to(upgrading)).send("tls\n");
  assert.deepEqual([await first.rest(), await second.rest()], ["", "go\n"]);
});

Deno.test("an upgrade drops plain text, and carries bulk data", async () => {
  await using server = serve(new ThreadingTCPServer({ port: 0 }, Upgrading));
  const errors = errorsOf(server);
  using rude = await Client.to(server);
  await (await rude.send("tls\n")).line();
  await (await rude.send("this is no handshake\n")).rest();

  using client = await Client.to(server);
  await (await client.send("tls\ninjected\n")).line();
  await client.startTls(tls);
  const bulk = `${"x".repeat(999)}\n`.repeat(3000);
  const sent = client.send(bulk).then(() => client.conn.closeWrite());
  assert.ok(await client.rest() === `true\n${bulk}`);
  await sent;
  assert.deepEqual(errors.all, []);
});

Deno.test(
  "Unix and forking servers speak TLS",
  needs("unixSockets"),
  async () => {
    using dir = tempDir();
    const path = dir.at("s");
    await using _unix = serve(new UnixStreamServer({ path }, Echo, { tls }));
    const socket = connect({ path, ca: tls.cert, servername: "localhost" });
    assert.equal(await text(socket.end("x\n")), "x\n");

    const module = new URL("./handlers/commands.js", import.meta.url);
    await using forking = serve(
      new ForkingTCPServer({ port: 0 }, module, { tls }),
    );
    using client = await (await Client.to(forking)).startTls(tls);
    assert.match(await (await client.send("pid\n")).line(), /^\d+\n/);
  },
);

Deno.test("a bad certificate or the wrong key is refused at once", async () => {
  const { key } = await makeCertificate();
  for (const bad of [{ cert: "cert.pem", key: "key.pem" }, { ...tls, key }]) {
    assert.throws(
      () => new TCPServer({ port: 0 }, Echo, { tls: bad }),
      /Invalid TLS certificate or key/,
    );
  }
});
