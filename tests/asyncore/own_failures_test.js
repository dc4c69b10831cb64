import assert from "node:assert/strict";
import {
  Dispatcher,
  DispatcherWithSend,
  FileWrapper,
  loop,
} from "../../asyncore/mod.ts";
import { ThreadingTCPServer } from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { text } from "../support/client.js";
import { serve } from "../support/fixtures.js";

const tls = await makeCertificate();

/** The errors and the close that a channel hears of, until its loop ends. */
async function hooksOf(socket, act) {
  const [map, calls] = [new Map(), []];
  const channel = new DispatcherWithSend(socket, map);
  channel.handleError = ({ message }) => void calls.push(message);
  channel.handleClose = () => void calls.push("closed");
  act(channel);
  await loop({ map });
  return calls.join("\n");
}

const sendAndClose = (channel) => (channel.send("data"), channel.close());

Deno.test("a handshake that fails under Deno.connectTls reaches handleError", async () => {
  await using untrusted = serve(
    new ThreadingTCPServer({ port: 0, ...tls }, () => {}),
  );
  await using plain = serve(new ThreadingTCPServer({ port: 0 }, () => {}));
  for (const server of [untrusted, plain]) {
    for (
      const act of [() => {}, (channel) => channel.send("data"), sendAndClose]
    ) {
      const socket = await Deno.connectTls(server.serverAddress);
      assert.match(
        await hooksOf(socket, act),
        /^[^\n]*TLS handshake failed[^\n]*\nclosed$/,
      );
    }
  }
  const trusted = await Deno.connectTls({
    ...untrusted.serverAddress,
    caCerts: [tls.cert],
  });
  assert.equal(await hooksOf(trusted, sendAndClose), "closed");
});

Deno.test("a loop ends only when a stream has taken and closed, or has failed", async () => {
  const fail = () => Promise.reject(new Error("Disk full"));
  for (const sink of [{ write: fail }, { close: fail }]) {
    assert.match(
      await hooksOf(new FileWrapper(new WritableStream(sink)), sendAndClose),
      /Disk full\nclosed$/,
    );
  }
  let isClosed = false;
  const close = () =>
    new Promise((resolve) => setTimeout(resolve, 20)).then(() =>
      isClosed = true
    );
  assert.equal(
    await hooksOf(new FileWrapper(new WritableStream({ close })), sendAndClose),
    "closed",
  );
  assert.ok(isClosed);
});

Deno.test(
  "a write to a full device is reported, though the channel has closed",
  needs("linuxDevices"),
  async () => {
    const file = new FileWrapper(Deno.openSync("/dev/full", { write: true }));
    assert.match(await hooksOf(file, sendAndClose), /No space left.*\nclosed$/);
  },
);

Deno.test(
  "a client with output queued hears that its server left first",
  needs("connectionResets"),
  async () => {
    await using server = serve(
      new ThreadingTCPServer({ port: 0 }, ({ rfile }) => rfile.read(), {
        lingerTimeout: 0,
      }),
    );
    for (const closes of [true, false]) {
      const calls = await hooksOf(null, (channel) => {
        channel.createSocket();
        channel.connect(server.serverAddress);
        channel.send(new Uint8Array(30_000_000));
        if (closes) channel.close();
      });
      assert.match(calls, /^The last output was not sent.*\nclosed$/);
    }
  },
);

Deno.test("a datagram that can't be sent is reported, and the socket goes on", async () => {
  const [map, calls] = [new Map(), []];
  const channel = new Dispatcher(null, map);
  channel.createSocket("udp");
  channel.bind({ port: 0 });
  channel.handleError = ({ message }) => void calls.push(message);
  channel.handleRead =
    () => (calls.push(text(channel.recv())), channel.close());
  channel.sendTo("lost", { hostname: "::1", port: channel.addr.port });
  channel.sendTo("kept", channel.addr);
  await loop({ map });
  assert.match(calls.join("\n"), /^Cannot send to \[::1\]:\d+: .*\nkept$/);
});
