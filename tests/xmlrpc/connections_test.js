import assert from "node:assert/strict";
import { ServerHabit } from "../../xmlrpc/_server_habit.ts";
import {
  getCaller,
  ServerProxy,
  SimpleXMLRPCDispatcher,
} from "../../xmlrpc/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { freePort } from "../support/fixtures.js";
import { rpcServer } from "../support/xmlrpc.js";
import { FIVE, ok, puppet } from "./puppet.js";

/** Answers on a puppet's next connection, and gives the call's head and the client. */
async function callOnce(server, proxy, client) {
  const [answered, result] = await Promise.all([
    server.answer(ok(), client),
    proxy.call("a"),
  ]);
  assert.equal(result, 5);
  return answered;
}

Deno.test("a connection is not used again after Connection: close was sent", async () => {
  for (
    const options of [{ keepAlive: false }, {
      headers: { Connection: "Close" },
    }]
  ) {
    using server = puppet();
    using proxy = new ServerProxy(`http://${server.host}`, options);
    for (let i = 0; i < 2; i++) {
      const { client, request } = await callOnce(server, proxy);
      assert.match(request, /\r\nConnection: close\r\n/i);
      assert.equal(await client.rest(), "");
    }
  }
});

Deno.test("no call is lost to a server that closes silently after each reply", async () => {
  for (
    const [fields, atOnce] of [["", 1], ["Connection: keep-alive\r\n", 1], [
      "",
      10,
    ]]
  ) {
    using server = puppet();
    using proxy = new ServerProxy(`http://${server.host}`);
    const serve = async () => {
      const { client } = await server.answer(ok(fields));
      // The close comes after the client has had the reply.
      await new Promise((resolve) => setTimeout(resolve, 2));
      client.conn.close();
    };
    const served = Array.from({ length: 30 }, serve);
    await Promise.all(Array.from({ length: atOnce }, async () => {
      for (let i = 0; i < 30 / atOnce; i++) {
        assert.equal(await proxy.call("a"), 5);
      }
    }));
    await Promise.all(served);
  }
});

Deno.test("after one lost call, connections are given up before the server would close them", async () => {
  using server = puppet();
  using proxy = new ServerProxy(`http://${server.host}`);
  const { client: first } = await callOnce(server, proxy);
  await callOnce(server, proxy, first);
  const lost = assert.rejects(proxy.call("a"), /may have run/);
  await server.answer("", first);
  first.conn.close();
  await lost;
  const { client: second } = await callOnce(server, proxy);
  await callOnce(server, proxy, second);
  await callOnce(server, proxy);
  assert.equal(await second.rest(), "");
});

Deno.test("a call that is aborted before it is sent leaves the connection to the next", async () => {
  using server = puppet();
  using proxy = new ServerProxy(`http://${server.host}`);
  const { client } = await callOnce(server, proxy);
  const controller = new AbortController();
  const aborted = proxy.request("aborted", [], { signal: controller.signal });
  controller.abort(new Error("enough"));
  await assert.rejects(aborted, /enough/);
  assert.doesNotMatch(
    (await callOnce(server, proxy, client)).request,
    /aborted/,
  );
});

Deno.test("a server's idle timeout is learnt, and in time forgotten", () => {
  const habit = new ServerHabit();
  habit.noteClose(7, 1000, 0);
  assert.equal(habit.keepTime(7, 1), 500);
  habit.noteClose(7, 3, 0);
  assert.deepEqual([habit.keepTime(6, 1), habit.keepTime(7, 1)], [500, 0]);
  assert.equal(habit.keepTime(7, 600_000), 4000);
});

Deno.test("slow calls run side by side, up to maxConnections", async () => {
  await using server = rpcServer();
  const all = Promise.withResolvers();
  let running = 0;
  server.registerFunction(
    () => (++running === 32 && all.resolve(true), all.promise),
    "meet",
  );
  using proxy = new ServerProxy(server.url);
  const results = await Promise.all(
    Array.from({ length: 32 }, () => proxy.call("meet")),
  );
  assert.deepEqual(results, Array(32).fill(true));
});

Deno.test("only a call that was sent may have run", async () => {
  using server = puppet();
  using proxy = new ServerProxy(`http://${server.host}`, { maxConnections: 1 });
  const running = proxy.call("a");
  const { client } = await server.answer("");
  await assert.rejects(proxy.request("b", [], { timeout: 10 }), {
    name: "TimeoutError",
    message: /was not sent in 10 ms \(timeout\)$/,
  });
  await client.send(ok());
  await running;
  await assert.rejects(proxy.request("c", [], { timeout: 1000 }), {
    name: "TimeoutError",
    message: /may have run/,
  });

  const large = assert.rejects(
    proxy.call("a", "x".repeat(30_000_000)),
    /Cannot send the call(?!.*may have run)/,
  );
  const second = await server.clients.next();
  await second.until("\r\n\r\n");
  second.conn.close();
  await large;
});

Deno.test("a call whose handshake fails or stalls has not run", async () => {
  using server = puppet();
  using proxy = new ServerProxy(`https://${server.host}`);
  for (const output of ["", "HTTP/1.1 400 Bad Request\r\n\r\n"]) {
    const failed = assert.rejects(
      proxy.call("a"),
      /Cannot connect(?!.*may have run)/,
    );
    const client = await server.clients.next();
    await client.take(5);
    await client.send(output);
    await client.conn.closeWrite();
    await failed;
  }
  await assert.rejects(proxy.request("a", [], { timeout: 50 }), /was not sent/);
});

Deno.test("an HTTPS reply that is whole needs no close_notify", async () => {
  const tls = await makeCertificate();
  using listener = Deno.listenTls({ hostname: "127.0.0.1", port: 0, ...tls });
  using relay = puppet();
  using proxy = new ServerProxy(`https://${relay.host}`, {
    caCerts: [tls.cert],
  });
  const callThroughRelay = async (body) => {
    const result = proxy.call("a").catch((error) => error.message);
    const outer = await relay.clients.next();
    using inner = await Client.to(listener);
    const upstream = outer.conn.readable.pipeTo(inner.conn.writable, {
      preventClose: true,
      preventAbort: true,
    }).catch(() => {});
    using server = new Client(await listener.accept());
    const downstream = (async () => {
      // Whole records are passed on, up to the long one that holds the reply.
      for (let size = 0; size < 8000;) {
        const head = await inner.take(5);
        size = head.charCodeAt(3) << 8 | head.charCodeAt(4);
        await outer.send(head + await inner.take(size));
      }
      await outer.conn.closeWrite();
    })();
    await server.until("</methodCall>\n");
    await server.send(
      `HTTP/1.0 200 OK\r\nX-Padding: ${"x".repeat(8000)}\r\n\r\n${body}`,
    );
    await Promise.all([downstream, upstream]);
    return result;
  };
  assert.equal(await callThroughRelay(FIVE), 5);
  assert.match(
    await callThroughRelay(FIVE.slice(0, -5)),
    /may have run.*close_notify/,
  );
});

Deno.test("the fetch option carries the calls, with login and cookies", async () => {
  const dispatcher = new SimpleXMLRPCDispatcher();
  dispatcher.registerFunction(
    () => Object.fromEntries(getCaller().headers),
    "headers",
  );
  const requests = [];
  using proxy = new ServerProxy("https://a:b@rpc.test?q", {
    async fetch(request) {
      requests.push([request.url, request.redirect]);
      const response = await dispatcher.fetch(request);
      response.headers.append("Set-Cookie", "id=1");
      return response;
    },
  });
  await proxy.call("headers");
  const { authorization, cookie } = await proxy.call("headers");
  assert.deepEqual([authorization, cookie], ["Basic YTpi", "id=1"]);
  assert.deepEqual(requests[0], ["https://rpc.test/RPC2?q", "manual"]);
  await assert.rejects(proxy.call("nonesuch"), { faultCode: -32601 });
});

Deno.test("calls through the fetch option keep their limits and their errors", async () => {
  await using server = rpcServer();
  const call = (options, url = server.url) =>
    new ServerProxy(url, options).call("echo", "x".repeat(5000));
  using client = Deno.createHttpClient({ poolMaxIdlePerHost: 0 });
  const direct = (request) => fetch(request, { client });
  assert.equal((await call({ fetch: direct, gzip: true })).length, 5000);
  await assert.rejects(call({ fetch: direct, maxSize: 1000 }), /maxSize/);
  await assert.rejects(call({ fetch: direct }, `${server.url}/x`), {
    status: 404,
  });
  await assert.rejects(
    call({ fetch: direct }, `http://127.0.0.1:${freePort()}/?key=hunter2`),
    /Cannot connect(?!.*(may have run|hunter2))/,
  );
  await assert.rejects(
    call({ fetch: () => new Promise(() => {}), timeout: 10 }),
    { name: "TimeoutError" },
  );
  await assert.rejects(
    call({ fetch: () => assert.fail("broken") }),
    /may have run: broken/,
  );
  assert.throws(() => call({ fetch }, "scgi://127.0.0.1:1"), /http: or https:/);
  assert.throws(() => call({ fetch, caCerts: [] }), /createHttpClient/);
});
