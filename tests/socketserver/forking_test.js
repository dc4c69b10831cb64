import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import {
  ForkingMixIn,
  ForkingTCPServer,
  ForkingUDPServer,
  UnixStreamServer,
} from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { Client, exchange, text, UdpClient } from "../support/client.js";
import { errorsOf, serve, tempDir } from "../support/fixtures.js";
import { isRunning, script } from "../support/process.js";

const commands = new URL("./handlers/commands.js", import.meta.url);
const forking = (options) =>
  serve(new ForkingTCPServer({ port: 0 }, commands, options));

Deno.test(
  "each request has a process of its own",
  needs("forking"),
  async () => {
    await using server = forking();
    const first = Number(await exchange(server, "pid\n"));
    const second = Number(await exchange(server, "pid\n"));
    assert.equal(new Set([first, second, Deno.pid, 0]).size, 4);
    using client = await Client.to(server);
    await client.send("log\nports\n");
    assert.equal(await client.line(), "logged\n");
    assert.equal(
      await client.line(),
      `${server.serverAddress.port} ${client.conn.localAddr.port}\n`,
    );
    assert.equal((await exchange(server, "big\n")).length, (8 << 20) + 1);
  },
);

Deno.test(
  "a child's crash or throw costs only its request",
  needs("forking"),
  async () => {
    await using server = forking();
    const errors = errorsOf(server);
    using bystander = await Client.to(server);
    assert.equal(await exchange(server, "crash\n"), "");
    assert.match((await errors.next()).error.message, /ended with code 3/);
    await exchange(server, "fail\n");
    assert.equal(String((await errors.next()).error), "TypeError: no good");
    assert.match(await (await bystander.send("pid\n")).line(), /^\d+\n/);
  },
);

Deno.test(
  "past maxChildren, a request waits for a child to exit",
  needs("forking"),
  async () => {
    await using server = forking({ maxChildren: 1 });
    using first = await Client.to(server);
    const pid = Number(await (await first.send("pid\n")).line());
    const second = exchange(server, "pid\n").then(() => isRunning(pid));
    for (let i = 0; i < 200; i++) await (await first.send("pid\n")).line();
    await first.conn.closeWrite();
    assert.equal(await second, false);
  },
);

Deno.test(
  "a child has the permissions that it is given",
  needs("forking"),
  async () => {
    await using trusting = forking();
    await using wary = forking({ permissions: {} });
    assert.equal(await exchange(trusting, "env\n"), "granted\n");
    assert.equal(await exchange(wary, "env\n"), "prompt\n");
  },
);

Deno.test(
  "a child resolves imports with the config that it is given",
  needs("forking"),
  async () => {
    using dir = tempDir();
    const imports = {
      commands,
      "@batteries/net/socketserver": import.meta.resolve(
        "../../socketserver/mod.ts",
      ),
    };
    const module = pathToFileURL(
      dir.write("handler.js", 'export { default } from "commands";'),
    );
    const config = dir.write("other.json", JSON.stringify({ imports }));
    for (const given of [pathToFileURL(config), config]) {
      await using server = serve(
        new ForkingTCPServer({ port: 0 }, module, { config: given }),
      );
      assert.equal(await exchange(server, "log\n"), "logged\n");
    }
  },
);

Deno.test(
  "a stop ends a stuck child at the deadline",
  needs("forking"),
  async () => {
    await using server = forking({ drainTimeout: 20 });
    using client = await Client.to(server);
    const pid = Number(await (await client.send("pid\nhang\n")).line());
    await client.line();
    await server[Symbol.asyncDispose]();
    assert.equal(isRunning(pid), false);
  },
);

Deno.test(
  "a child can stop the server, which leaves nothing",
  needs("forking"),
  async () => {
    using dir = tempDir();
    await using child = script(
      `import { ForkingTCPServer } from "@batteries/net/socketserver";
    const server = new ForkingTCPServer({ port: 0 }, new URL("${commands}"), {
      drainTimeout: Infinity,
    });
    console.log("127.0.0.1:" + server.serverAddress.port);
    await server.serveForever();`,
      { env: { TMPDIR: dir.path } },
    );
    using idle = await Client.to(await child.address());
    await (await idle.send("pid\n")).line();
    await exchange(await child.address(), "stop\n");
    assert.equal(await idle.rest(), "");
    const { code, stderr } = await child.done;
    assert.deepEqual([code, stderr, dir.list()], [0, "", []]);
  },
);

Deno.test(
  "datagrams and Unix sockets can be forked too",
  needs("forking", "largeDatagrams"),
  async () => {
    const shout = new URL("./handlers/echo.js", import.meta.url);
    await using udp = serve(new ForkingUDPServer({ port: 0 }, shout));
    using client = new UdpClient(udp.serverAddress);
    assert.equal(text(await client.ask("x".repeat(65507))), "X".repeat(65507));

    using dir = tempDir();
    class ForkingUnix extends ForkingMixIn(UnixStreamServer) {}
    await using unix = serve(new ForkingUnix({ path: dir.at("s") }, commands));
    assert.match(await exchange(unix, "pid\n"), /^\d+\n$/);
  },
);

Deno.test(
  "a forking server refuses a class, and keeps no socket",
  needs("forking"),
  () => {
    assert.throws(() => new ForkingTCPServer({ port: 0 }, class {}), /URL/);
  },
);
