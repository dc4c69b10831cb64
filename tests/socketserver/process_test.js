// Trouble with the process itself: its output, descriptors and permissions.

import assert from "node:assert/strict";
import { Dispatcher } from "../../asyncore/mod.ts";
import {
  ForkingTCPServer,
  TCPServer,
  UDPServer,
  UnixDatagramServer,
  UnixStreamServer,
} from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { bytes, Client, exchange, text } from "../support/client.js";
import { captureConsole, settled, tempDir } from "../support/fixtures.js";
import { denoRun, Process } from "../support/process.js";
import { Echo, Shout } from "./handlers/echo.js";

const IMPORTS = `import * as net from "@batteries/net/socketserver";
  import { Echo, Shout } from "${import.meta.resolve("./handlers/echo.js")}";`;

/** Runs `source` by way of a shell command that has `"$@"` for Deno. */
function inShell(command, source) {
  const args = ["-c", command, "sh", Deno.execPath(), ...denoRun("-A", "-")];
  return new Process("/bin/sh", args, { input: IMPORTS + source });
}

Deno.test(
  "an error that can't be printed ends nothing",
  needs("linuxDevices"),
  async () => {
    await using child = inShell(
      'exec "$@" 2>/dev/full',
      `const server = new net.TCPServer({ port: 0 }, Echo, { maxLineLength: 4 });
    console.log("127.0.0.1:" + server.serverAddress.port);
    await server.serveForever();`,
    );
    const address = await child.address();
    assert.equal(await exchange(address, "too long"), "");
    assert.equal(await exchange(address, "ok"), "ok");
  },
);

Deno.test(
  "clients that take all descriptors at the start cause no panic",
  needs("posixShell"),
  async () => {
    await using child = inShell(
      'ulimit -n 80 && exec "$@"',
      `const server = new net.ThreadingTCPServer({ port: 0 }, Echo);
    console.log("127.0.0.1:" + server.serverAddress.port);
    setTimeout(() => console.log("alive"), 1000);
    await server.serveForever();`,
    );
    const address = await child.address();
    {
      using clients = new DisposableStack();
      const connect = async () => clients.use(await Client.to(address));
      await Promise.all(Array.from({ length: 100 }, connect));
      await child.match(/alive/);
    }
    assert.equal(await exchange(address, "x"), "x");
    assert.equal(child.stderr, "");
  },
);

Deno.test(
  "an error while all descriptors are taken causes no panic",
  needs("posixShell"),
  async () => {
    const source =
      `const server = new net.ThreadingTCPServer({ port: 0 }, class extends Echo {
      handle = () => this.rfile.read().then((data) => data && this.rfile.read(-1));
    });
    console.log("127.0.0.1:" + server.serverAddress.port);
    await server.serveForever();`;
    await using child = inShell('ulimit -n 80 && exec "$@"', source);
    const address = await child.address();
    using stack = new DisposableStack();
    const clients = [];
    while (clients.length < 100) {
      clients.push(
        stack.use(await Client.to(address)),
      );
    }
    await settled(() => child.stderr);
    await clients[0].send("x");
    await child.match(/RangeError: Cannot read -1/);
    assert.doesNotMatch(child.stderr, /panic/);
  },
);

Deno.test(
  "a threading Unix datagram server needs only its own and its client's file",
  needs("unixSockets"),
  async () => {
    using dir = tempDir();
    const [path, own] = [dir.at("server"), dir.at("client")];
    const flags = [
      `--allow-read=${path},${own}`,
      `--allow-write=${path},${own}`,
      `--allow-net=unix:${path},unix:${own}`,
    ];
    const input = `${IMPORTS}
    const server = new (net.ThreadingMixIn(net.UnixDatagramServer))({ path: "${path}" }, Shout);
    console.log("up");
    await server.serveForever();`;
    await using child = new Process(Deno.execPath(), denoRun(...flags, "-"), {
      input,
    });
    await child.match(/up/);
    const transport = "unixpacket";
    const client = Deno.listenDatagram({ transport, path: own });
    await client.send(bytes("hi"), { transport, path });
    assert.equal(text((await client.receive())[0]), "HI");
    client.close();

    const stranger = Deno.listenDatagram({
      transport,
      path: dir.at("stranger"),
    });
    await stranger.send(bytes("hi"), { transport, path });
    await child.match(/stranger.*--allow-(read|write)/);
    stranger.close();
  },
);

Deno.test("a binding option that is set as a field gets one warning", async () => {
  using printed = captureConsole();
  class Deep extends TCPServer {
    requestQueueSize = 4096;
  }
  class Shared extends UDPServer {
    allowReuseAddress = true;
  }
  await using _deep = new Deep({ port: 0 }, Echo);
  await using _shared = new Shared({ port: 0 }, Shout);
  await using _told = new Shared({ port: 0 }, Shout, {
    allowReuseAddress: true,
  });
  await using late = new Deep({ port: 0 }, Echo, { bindAndActivate: false });
  late.serverBind();
  await undefined;
  assert.equal(printed.all.length, 2);
  assert.match(printed.all[0], /Deep .* option \{ requestQueueSize \}/);
  assert.match(printed.all[1], /Shared .* option \{ allowReuseAddress \}/);
});

Deno.test(
  "what needs a Unix fails at once, and names the system",
  needs("windows"),
  () => {
    const module = new URL(import.meta.url);
    const attempts = [
      [() => new UnixStreamServer({ path: "s" }, Echo), "A Unix socket"],
      [() => new UnixDatagramServer({ path: "s" }, Shout), "A Unix socket"],
      [() => new Dispatcher().createSocket("unix"), "A Unix socket"],
      [() => new ForkingTCPServer({ port: 0 }, module), "A forking server"],
      [
        () => new TCPServer({ port: 0 }, Echo, { reusePort: true }),
        "reusePort",
      ],
      [
        () => new UDPServer({ port: 0 }, Shout, { batch: true }),
        "Batching datagrams",
      ],
    ];
    for (const [attempt, feature] of attempts) {
      assert.throws(
        attempt,
        RegExp(`${feature} needs .*, and this system is Windows$`),
      );
    }
  },
);
