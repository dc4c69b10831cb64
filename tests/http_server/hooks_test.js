import assert from "node:assert/strict";
import { STATUS_CODES } from "node:http";
import {
  fetchHandler,
  HTTPServer,
  ThreadingHTTPServer,
} from "../../http_server/mod.ts";
import {
  ForkingMixIn,
  TCPServer,
  UnixStreamServer,
} from "../../socketserver/mod.ts";
import { needs } from "../support/capabilities.js";
import { captureConsole, serve, tempDir } from "../support/fixtures.js";
import { Mirror, mirror, start } from "./servers.js";
import { ask, askLast, get, head, open, readReply } from "./wire.js";

Deno.test("a handler sees its request and its server in the documented fields", async () => {
  let seen;
  await using server = mirror({
    do_PUT() {
      seen = { ...this, headers: this.headers };
      return this.answer("");
    },
  });
  using client = await open(
    server,
    "PUT /a%20b?c HTTP/1.0\r\nX: 1\r\nx: \t2 \r\n\r\n",
  );
  await readReply(client);
  assert.deepEqual(
    [seen.command, seen.path, seen.requestVersion, seen.requestLine],
    ["PUT", "/a%20b?c", "HTTP/1.0", "PUT /a%20b?c HTTP/1.0"],
  );
  assert.ok(seen.headers instanceof Headers);
  assert.deepEqual([...seen.headers], [["x", "1, 2"]]);
  assert.deepEqual(seen.clientAddress, {
    hostname: "127.0.0.1",
    port: client.conn.localAddr.port,
  });
  assert.equal(seen.server, server);
  assert.deepEqual(
    { hostname: server.serverName, port: server.serverPort },
    server.serverAddress,
  );
});

Deno.test("HTTPServer is a TCPServer that serves one request at a time", async () => {
  let running = 0;
  class Handler extends Mirror {
    logMessage() {}
    async do_GET() {
      const others = running++;
      await Deno.stat(".");
      await this.answer(String(others));
      running--;
    }
  }
  await using server = serve(new HTTPServer({ port: 0 }, Handler));
  assert.ok(server instanceof TCPServer);
  await Promise.all(Array.from({ length: 8 }, async () => {
    using client = await open(server, "");
    for (let i = 0; i < 5; i++) {
      const reply = await readReply(await client.send(head("GET", "/")));
      assert.equal(reply.body, "0");
    }
  }));
});

for (const Server of [HTTPServer, TCPServer]) {
  Deno.test(`idle connections hold no one up on ${Server.name}, and stay usable`, async () => {
    class Handler extends Mirror {
      logMessage() {}
    }
    const never = { keepAliveTimeout: 0, headTimeout: 0 };
    await using server = serve(new Server({ port: 0 }, Handler, never));
    using silent = await open(server, "");
    using halfway = await open(server, "GET /halfway HTTP/1.1\r\n");
    using kept = await open(server, head("GET", "/"));
    await readReply(kept);
    using owing = await open(server, head("GET", "/", { "Content-Length": 1 }));
    await readReply(owing);
    assert.equal((await get(server, "/waiting")).body, "/waiting");
    for (
      const [client, rest, path] of [
        [silent, head("GET", "/silent"), "/silent"],
        [halfway, "Host: a\r\n\r\n", "/halfway"],
        [kept, head("GET", "/kept"), "/kept"],
        [owing, `x${head("GET", "/owing")}`, "/owing"],
      ]
    ) assert.equal((await readReply(await client.send(rest))).body, path);
  });
}

Deno.test(
  "a handler serves a Unix socket too",
  needs("unixSockets"),
  async () => {
    using dir = tempDir();
    using log = captureConsole();
    await using server = serve(
      new UnixStreamServer({ path: dir.at("s") }, Mirror),
    );
    assert.equal((await get(server, "/a")).body, "/a");
    assert.match(await log.next(), /^- - - \[/);
  },
);

Deno.test(
  "a forking HTTP server holds its children to its limits",
  needs("forking"),
  async () => {
    class Forking extends ForkingMixIn(HTTPServer) {}
    const module = new URL("handlers/pid.js", import.meta.url);
    await using server = serve(
      new Forking({ port: 0 }, module, { maxFields: 1 }),
    );
    const { body } = await get(server, "/");
    assert.match(body, /^\d+$/);
    assert.notEqual(Number(body), Deno.pid);
    assert.equal((await get(server, "/", { A: "b" })).status, 431);
  },
);

Deno.test("Server and Date come from their hooks", async () => {
  await using plain = mirror();
  const reply = await get(plain, "/");
  assert.match(reply.get("server"), /^batteries\/\S+ Deno\/\S+$/);
  assert.ok(Math.abs(Date.parse(reply.get("date")) - Date.now()) < 60_000);
  await using named = mirror({ serverVersion: "A/1", sysVersion: "" });
  assert.equal((await get(named, "/")).get("server"), "A/1");
  await using hooked = mirror({
    versionString: () => "B",
    dateTimeString: () => "today",
  });
  assert.match((await get(hooked, "/")).raw, /Server: B\r\nDate: today\r\n/);
});

Deno.test("dateTimeString takes milliseconds or a Date", () => {
  const { dateTimeString } = Mirror.prototype;
  assert.equal(dateTimeString(0), "Thu, 01 Jan 1970 00:00:00 GMT");
  assert.equal(dateTimeString(new Date(1e12)), "Sun, 09 Sep 2001 01:46:40 GMT");
});

Deno.test("every registered status has a reason phrase", async () => {
  await using server = mirror({
    do_GET() {
      const missing = Object.keys(STATUS_CODES).filter((code) =>
        !this.responses[code]
      );
      return this.answer(missing.join());
    },
  });
  // 509 is in Node's table, but not in IANA's.
  assert.equal((await get(server, "/")).body, "509");
});

Deno.test("sendError fills errorMessageFormat from responses, and keeps the connection", async () => {
  await using server = mirror({
    errorMessageFormat: "%(code)d|%(message)s|%(explain)s|100%%|é",
    errorContentType: "text/plain",
    responses: { 499: ["Odd", "Very odd."] },
    do_GET() {
      this.sendError(...JSON.parse(this.headers.get("args")));
    },
  });
  using client = await open(server, "");
  for (
    const [args, line, body] of [
      [[499], "499 Odd", "499|Odd|Very odd."],
      [
        [499, "%(code)d $&", "Why", { A: "b" }],
        "499 %(code)d $&",
        "499|%(code)d $&amp;|Why",
      ],
      [[499, "a\r\nB: c"], "499 Odd", "499|a\r\nB: c|Very odd."],
      [[599], "599 Error", "599|Error|"],
    ]
  ) {
    await client.send(head("GET", "/", { args: JSON.stringify(args) }));
    const reply = await readReply(client);
    assert.deepEqual(
      [reply.line, reply.body, reply.get("content-type"), reply.get("a")],
      [
        `HTTP/1.1 ${line}`,
        `${body}|100%|\xc3\xa9`,
        "text/plain",
        args[3]?.A ?? null,
      ],
    );
  }
});

Deno.test("error pages escape what they quote", async () => {
  await using server = mirror({
    do_GET() {
      this.sendError(404, this.path, this.path);
    },
  });
  for (const request of [head("GET", "/<script>"), "<script>\r\n\r\n"]) {
    const { body } = await ask(server, request);
    assert.match(body, /&lt;script&gt;/);
    assert.doesNotMatch(body, /<script/);
  }
});

Deno.test("each request is logged on a line, with control characters escaped", async () => {
  using log = captureConsole();
  await using server = serve(new ThreadingHTTPServer({ port: 0 }, Mirror));
  await get(server, "/%s%d%c");
  assert.match(
    await log.next(),
    /^127\.0\.0\.1 - - \[\d\d\/\w{3}\/\d{4} \d\d:\d\d:\d\d\] "GET \/%s%d%c HTTP\/1\.1" 200 -$/,
  );
  await askLast(server, "GET /\x1b[2J\x9b\rx HTTP/1.1\r\n\r\n");
  assert.match(await log.next(), /\] code 400, message Bad Request$/);
  assert.match(
    await log.next(),
    /"GET \/\\x1b\[2J\\x9b\\x0dx HTTP\/1\.1" 400 -$/,
  );
});

Deno.test("the log's parts come from their hooks", async () => {
  using log = captureConsole();
  class Handler extends Mirror {
    addressString = () => "who";
    logDateTimeString = () => "when";
    logError = (...args) => this.logMessage("oops %d", args[1]);
    logRequest(code) {
      super.logRequest(code, 7);
    }
  }
  await using server = serve(new ThreadingHTTPServer({ port: 0 }, Handler));
  await ask(server, head("PUT", "/"));
  assert.deepEqual(log.all, [
    "who - - [when] oops 501",
    'who - - [when] "PUT / HTTP/1.1" 501 7',
  ]);
});

Deno.test("an async logging hook's rejection reaches handleError", async () => {
  const Fetch = fetchHandler(() => new Response(null, { status: 501 }));
  for (
    const [Base, hook] of [[Mirror, "logMessage"], [Mirror, "logRequest"], [
      Mirror,
      "logError",
    ], [Fetch, "logRequest"]]
  ) {
    await using server = start(Base, {
      [hook]: () => Promise.reject(new Error(hook)),
    });
    assert.equal((await ask(server, head("PUT", "/"))).status, 501);
    assert.equal((await server.errors.next()).error.message, hook);
  }
});

Deno.test("dispatch and handleOneRequest wrap each request of a connection", async () => {
  const calls = [];
  class Handler extends Mirror {
    handleOneRequest() {
      calls.push("one");
      return super.handleOneRequest();
    }
    dispatch() {
      calls.push(this.path);
      return super.dispatch();
    }
  }
  await using server = start(Handler);
  using client = await open(
    server,
    head("GET", "/a") + "GET /b HTTP/1.0\r\n\r\n",
  );
  await client.rest();
  assert.deepEqual(calls, ["one", "/a", "one", "/b"]);
});

Deno.test("lazyHeaders belongs to one request, and follows changes to headers", async () => {
  const kept = [];
  await using server = mirror({
    do_GET() {
      kept.push(this.lazyHeaders);
      if (this.path === "/change") this.headers.set("a", "changed");
      return this.answer("");
    },
  });
  using client = await open(server, "");
  for (const path of ["/", "/change"]) {
    await readReply(await client.send(head("GET", path, { A: "1" })));
  }
  assert.deepEqual(kept.map((one) => one.get("A")), ["1", "changed"]);
  assert.deepEqual(kept[1].entries(), [["a", "changed"], ["host", "test"]]);
});
