// Logins, cookies, redirects and proxies.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { ServerProxy } from "../../xmlrpc/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { batteries, script } from "../support/process.js";
import { rpcServer } from "../support/xmlrpc.js";
import { FIVE, ok, puppet } from "./puppet.js";

/** A client whose requests `answer` gets, in place of a server. It lists them as `seen`. */
function clientOf(url, answer, options) {
  const seen = [];
  const proxy = new ServerProxy(url, {
    ...options,
    async fetch(request) {
      const { url, method } = request;
      const sent = {
        url,
        method,
        body: await request.text(),
        ...Object.fromEntries(request.headers),
      };
      return new Response(FIVE, answer(sent, seen.push(sent)));
    },
  });
  return Object.assign(proxy, { seen });
}

const moved = (location, status = 307) => ({ status, headers: { location } });

Deno.test("a URL whose host could be either of two is refused, and quoted nowhere", () => {
  for (
    const url of [
      "http://admin:P@ss#1@127.0.0.1/RPC2",
      "http://admin:P@ss/1@127.0.0.1/RPC2",
      "http://admin:P@ss?1@127.0.0.1/RPC2",
      "https://admin:P@ss.word/@rpc.test",
      "http://admin:12/a/b@rpc.test/",
      "http://john.doe:12?x@rpc.test/",
      "http://corp/admin:pw@rpc.test/",
      "http://to#ken@rpc.test/",
      "scgi://admin:P@ss:1#@127.0.0.1:5000",
    ]
  ) {
    assert.throws(
      () => new ServerProxy(url),
      /^TypeError: Invalid URL: more than one part[^\d]*%40$/,
      url,
    );
    assert.throws(
      () => new ServerProxy("http://rpc.test", { proxy: url }),
      /^TypeError: Invalid proxy: \D*$/,
    );
  }
});

Deno.test("an @ that can't end a login stays in the path or the password", async () => {
  for (
    const [url, sent, login] of [
      ["http://a:P@ss@rpc.test/x", "http://rpc.test/x", "a:P@ss"],
      [
        "http://a:P%40ss%231@rpc.test/x%40y",
        "http://rpc.test/x%40y",
        "a:P@ss#1",
      ],
      [
        "http://a:b@127.0.0.1:81/x?to=c@d.test",
        "http://127.0.0.1:81/x?to=c@d.test",
        "a:b",
      ],
      ["https://rpc.test/users/c@d.test/rpc"],
      ["https://rpc.test:8443/@scope/rpc"],
    ]
  ) {
    const proxy = clientOf(url, () => {});
    await proxy.call("a");
    assert.deepEqual([proxy.seen[0].url, proxy.seen[0].authorization], [
      sent ?? url,
      login && `Basic ${btoa(login)}`,
    ]);
  }
});

Deno.test("a short password is hidden in the server's words, and not in ours", async () => {
  using server = puppet();
  const url = `http://${server.host}/v1`;
  for (
    const [output, expected] of [
      [ok("", "no 1", "401 No"), 'answered 401: "no ***"'],
      [
        ok("Connection: close\r\n", "<params></a1>"),
        'gave no valid reply (Malformed XML at line 1, column 13: unexpected close tag): "<params></a***>"',
      ],
      [
        ok("Content-Length: 1\r\n", "ab"),
        'gave a malformed answer (Its lengths differ: "***, 2")',
      ],
      [
        ok("Location: /1\r\n", "", "301 Moved"),
        `needs a higher maxRedirects: it answered 301, a redirect to http://${server.host}/***`,
      ],
    ]
  ) {
    using proxy = new ServerProxy(url, {
      auth: { username: "a", password: "1" },
    });
    const failed = assert.rejects(proxy.call("a"), {
      message: `${url} ${expected}`,
    });
    await Promise.all([server.answer(output), failed]);
  }
});

Deno.test("cookies are kept by name and path, and replace those of the headers option", async () => {
  const steps = [
    [["sid=new"], "theme=dark; sid=new"],
    [
      ["sid=root; Path=/", "theme=x; Path=/other"],
      "theme=dark; sid=new; sid=root",
    ],
    [["sid = newer ; path = /api"], "theme=dark; sid=newer; sid=root"],
    [[
      "a=1; Path=/ap",
      "b=1; Path=/api/rpc/",
      "c=1; Path=/api/rpc",
      "novalue",
      "=x",
    ], "theme=dark; c=1; sid=newer; sid=root"],
    [[
      "sid=; Path=/; Max-Age=0",
      "c=; Path=/api/rpc; Expires=Thu, 01-Jan-1970 00:00:00 GMT",
    ], "theme=dark; sid=newer"],
    [[
      "theme=; Max-Age=-1",
      "d=x=y; Max-Age=9; Expires=Thu, 01 Jan 1970 00:00:01 GMT",
      "e=1; Expires=0",
    ], "sid=newer; d=x=y; e=1"],
  ];
  const proxy = clientOf("http://rpc.test/api/rpc?a/b", (_, n) => ({
    headers: steps[n - 1]?.[0].map((field) => ["Set-Cookie", field]),
  }), { headers: { Cookie: "sid=old; theme=dark" } });
  for (let i = 0; i <= steps.length; i++) await proxy.call("a");
  assert.deepEqual(proxy.seen.map(({ cookie }) => cookie), [
    "sid=old; theme=dark",
    ...steps.map(([, sent]) => sent),
  ]);
});

const challenge = (field) => ({
  status: 401,
  headers: { "WWW-Authenticate": field },
});
const paramsOf = (field) =>
  Object.fromEntries(
    [...field.matchAll(/(\w+)=(?:"((?:[^"\\]|\\.)*)"|([^,]*))/g)]
      .map((
        [, name, quoted, bare],
      ) => [name, bare ?? quoted.replace(/\\(.)/g, "$1")]),
  );

Deno.test("each form of Digest challenge is answered as RFC 7616 says", async () => {
  const realm = 'a, "b"';
  for (
    const [rest, name, qop] of [
      ['qop="auth"', "md5", "auth"],
      ['qop="auth-int, auth", algorithm=SHA-256, opaque="o"', "sha256", "auth"],
      ['qop="auth-int", algorithm="MD5-sess"', "md5", "auth-int"],
      ["qop=auth, algorithm=SHA-512-256, userhash=true", "sha512-256", "auth"],
      ["charset=UTF-8", "md5", undefined],
    ]
  ) {
    const field =
      `Negotiate YQ==, Digest nonce="x", algorithm=SHA-1, Digest realm=${
        JSON.stringify(realm)
      }, nonce="n", ${rest}, Basic realm="other"`;
    const proxy = clientOf(
      "http://ada:p%C3%A4@rpc.test/x?q=1",
      (_, n) => n === 1 ? challenge(field) : {},
    );
    assert.equal(await proxy.call("a"), 5);
    const { authorization, body } = proxy.seen[1];
    const { cnonce, nc, ...sent } = paramsOf(authorization);
    const H = (...parts) =>
      createHash(name).update(parts.join(":")).digest("hex");
    const secret = H("ada", realm, "pä");
    assert.deepEqual([
      sent.response,
      sent.username,
      sent.opaque,
      sent.qop,
      sent.uri,
    ], [
      H(
        rest.includes("sess") ? H(secret, "n", cnonce) : secret,
        "n",
        ...qop ? [nc, cnonce, qop] : [],
        H("POST", "/x?q=1", ...qop === "auth-int" ? [H(body)] : []),
      ),
      rest.includes("userhash") ? H("ada", realm) : "ada",
      paramsOf(rest).opaque,
      qop,
      "/x?q=1",
    ], rest);
  }
});

Deno.test("a nonce is kept and counted, until it is stale or the next is named", async () => {
  const answers = {
    1: challenge('Digest nonce="a", qop="auth"'),
    4: challenge('Digest nonce="b", qop="auth", stale=TRUE'),
    5: { headers: { "Authentication-Info": 'nextnonce="c"' } },
  };
  const proxy = clientOf("http://a:b@rpc.test", (_, n) => answers[n]);
  for (let i = 0; i < 4; i++) await proxy.call("a");
  const used = proxy.seen.slice(1).map(({ authorization }) =>
    paramsOf(authorization)
  );
  assert.deepEqual(used.map(({ nonce, nc }) => nonce + Number(nc)), [
    "a1",
    "a2",
    "a3",
    "b1",
    "c1",
  ]);
  assert.equal(new Set(used.map(({ cnonce }) => cnonce)).size, 5);
});

Deno.test("the password is not sent as Basic after a Digest challenge, or ever with digestOnly", async () => {
  const answers = {
    1: challenge('Digest nonce="a", qop="auth"'),
    3: challenge('Basic realm="a"'),
  };
  for (const [digestOnly, first] of [[false, "Basic"], [true, undefined]]) {
    const proxy = clientOf("http://a:b@rpc.test", (_, n) => answers[n], {
      digestOnly,
    });
    await proxy.call("a");
    await assert.rejects(proxy.call("a"), { status: 401 });
    await proxy.call("a");
    assert.deepEqual(
      proxy.seen.map(({ authorization }) => authorization?.split(" ")[0]),
      [first, "Digest", "Digest", "Digest"],
    );
  }
});

Deno.test("a refused login is an error after a bounded number of requests", async () => {
  for (
    const [login, field, requests] of [
      ["a:b@", "Digest nonce=N", 2],
      ["a:b@", "Digest nonce=N, stale=true", 5],
      ["a:b@", 'Basic realm="Digest nonce=N"', 1],
      ["", "Digest nonce=N", 1],
    ]
  ) {
    const proxy = clientOf(
      `http://${login}rpc.test`,
      (_, n) => challenge(field.replace("N", n)),
    );
    await assert.rejects(proxy.call("a"), { status: 401 });
    assert.equal(proxy.seen.length, requests, field);
  }
});

Deno.test("a redirect is followed on request, with the same POST, up to the bound", async () => {
  const statuses = [301, 302, 307, 308];
  const answer = (_, n) =>
    n <= 4 ? moved(`/\xc3\xa9${n}?q`, statuses[n - 1]) : {};
  const proxy = clientOf("http://a:pw@rpc.test", answer, { maxRedirects: 4 });
  assert.equal(await proxy.call("a"), 5);
  assert.deepEqual(proxy.seen[4], {
    ...proxy.seen[0],
    url: "http://rpc.test/%c3%a94?q",
  });
  const bounded = clientOf("http://rpc.test", answer, { maxRedirects: 3 });
  await assert.rejects(bounded.call("a"), {
    status: 308,
    message: /maxRedirects.*to http:\/\/rpc.test\/%c3%a94/,
  });
  assert.equal(bounded.seen.length, 4);
});

Deno.test("no login, cookie or private field goes to another origin", async () => {
  for (
    const other of [
      "http://b.test/",
      "https://a.test/",
      "http://a.test:81/",
      "http://u:p@sub.a.test/",
    ]
  ) {
    const answers = [
      challenge('Digest nonce="n"'),
      {
        status: 307,
        headers: { location: other, "Set-Cookie": "a=1; Domain=a.test" },
      },
      {
        status: 401,
        headers: {
          "WWW-Authenticate": 'Digest nonce="m"',
          "Set-Cookie": "b=1",
        },
      },
      moved(other),
    ];
    const proxy = clientOf(
      "http://ada:hunter2@a.test/",
      (_, n) => answers[n - 1],
      {
        maxRedirects: 1,
        headers: { Cookie: "own=1", "X-Api-Key": "k", "User-Agent": "mine" },
      },
    );
    await assert.rejects(proxy.call("a"), /401, and was not sent the login/);
    await proxy.call("a");
    const [, , first, home, second] = proxy.seen;
    assert.deepEqual(Object.keys(first).sort(), [
      "body",
      "content-type",
      "method",
      "url",
      "user-agent",
    ]);
    assert.deepEqual([home.cookie, home["x-api-key"], first["user-agent"]], [
      "own=1; a=1",
      "k",
      "mine",
    ]);
    assert.deepEqual(second, { ...first, cookie: "b=1" });
  }
});

Deno.test("no redirect leaves HTTPS or HTTP, or repeats a call that has run", async () => {
  for (
    const [answer, message] of [
      [moved("http://a.test/"), /would leave HTTPS.*http:\/\/a.test/],
      [moved("unix:///run/a.sock"), /would leave HTTP:/],
      [moved("/result", 303), /does not ask for the call again/],
    ]
  ) {
    const proxy = clientOf("https://a.test", () => answer, { maxRedirects: 5 });
    await assert.rejects(proxy.call("a"), { name: "ProtocolError", message });
    assert.equal(proxy.seen.length, 1);
  }
});

Deno.test("a redirect leads over sockets from HTTP to HTTPS, with that server's Host", async () => {
  const tls = await makeCertificate();
  await using secure = rpcServer({ tls });
  using server = puppet();
  using proxy = new ServerProxy(`http://${server.host}`, {
    maxRedirects: 1,
    caCerts: [tls.cert],
  });
  const location = `Location: ${secure.url.replace("http", "https")}\r\n`;
  const [sum] = await Promise.all([
    proxy.call("add", 1, 2),
    server.answer(ok(location, "", "301 Moved")),
  ]);
  assert.equal(sum, 3);
});

Deno.test("a proxy gets the whole URL and its own login, which no error shows", async () => {
  using server = puppet();
  using proxy = new ServerProxy("http://a:b@rpc.test:81/x?q", {
    proxy: `http://me:hunter2@${server.host}`,
  });
  const [{ request }] = await Promise.all([
    server.answer(ok("", "Not hunter2", "407 No")),
    assert.rejects(proxy.call("a"), { status: 407, body: "Not ***" }),
  ]);
  const lines = request.split("\r\n");
  assert.deepEqual(lines.slice(0, 2), [
    "POST http://rpc.test:81/x?q HTTP/1.1",
    `Proxy-Authorization: Basic ${btoa("me:hunter2")}`,
  ]);
  assert.ok(
    lines.includes("Host: rpc.test:81") &&
      lines.includes("Authorization: Basic YTpi"),
  );
  assert.throws(
    () => new ServerProxy("scgi://rpc.test:1", { proxy: "http://p.test" }),
    /needs an http/,
  );
  assert.throws(
    () => new ServerProxy("http://rpc.test", { proxy: "socks5://p.test" }),
    /Invalid proxy/,
  );
  assert.throws(
    () => new ServerProxy("http://rpc.test", { proxy: "env", fetch }),
    /createHttpClient/,
  );
});

Deno.test("HTTPS goes through a tunnel, to a plain or a TLS proxy, which sees no login", async () => {
  const tls = await makeCertificate();
  const address = { hostname: "127.0.0.1", port: 0 };
  await using server = rpcServer({ tls });
  const host = `127.0.0.1:${server.serverPort}`;
  for (const scheme of ["http", "https"]) {
    using listener = scheme === "http"
      ? Deno.listen(address)
      : Deno.listenTls({ ...address, ...tls });
    using proxy = new ServerProxy(`https://a:b@${host}`, {
      proxy: `${scheme}://127.0.0.1:${listener.addr.port}`,
      caCerts: [tls.cert],
    });
    const refused = assert.rejects(
      proxy.call("add", 1, 2),
      /Cannot connect .* through the proxy .*: it answered 403$/,
    );
    using first = new Client(await listener.accept());
    await first.until("\r\n\r\n");
    await first.send(ok("", "", "403 No"));
    await refused;

    const sum = proxy.call("add", 1, 2);
    using near = new Client(await listener.accept());
    assert.equal(
      await near.until("\r\n\r\n"),
      `CONNECT ${host} HTTP/1.1\r\nHost: ${host}\r\n\r\n`,
    );
    using far = await Client.to(server);
    await near.send("HTTP/1.0 200 Connected\r\n\r\n");
    const relay = Promise.allSettled([
      near.conn.readable.pipeTo(far.conn.writable),
      far.conn.readable.pipeTo(near.conn.writable),
    ]);
    assert.deepEqual([await sum, await proxy.call("add", 2, 2)], [3, 4]);
    proxy.close();
    await relay;
  }
});

Deno.test("the environment chooses a proxy only on request, and NO_PROXY exempts hosts", async () => {
  const cases = [
    [{ HTTP_PROXY: "http://p:1" }, "http://a.test", "p:1"],
    [{ HTTP_PROXY: "http://p:1" }, "https://a.test", null],
    [{ HTTPS_PROXY: "p:2" }, "https://a.test", "p:2"],
    [{ HTTP_PROXY: "p:1", http_proxy: "q:1" }, "http://a.test", "q:1"],
    [{ HTTP_PROXY: "p:1", REQUEST_METHOD: "GET" }, "http://a.test", null],
    [{ HTTP_PROXY: "p:1" }, "scgi://a.test:1", null],
    ...[
      ["*", "a.test", null],
      ["x, A.test", "a.test", null],
      [".a.test", "b.a.test", null],
      ["*.a.test", "b.a.test", null],
      ["a.test", "ba.test", "p:1"],
      ["a.test:81", "a.test:81", null],
      ["a.test:81", "a.test", "p:1"],
      ["127.0.0.0/8", "127.0.0.9", null],
      ["127.0.0.0/8", "a.test", "p:1"],
      ["::1", "[::1]", null],
      ["[::1]:81", "[::1]:81", null],
    ].map((
      [NO_PROXY, host, chosen],
    ) => [{ HTTP_PROXY: "p:1", NO_PROXY }, `http://${host}`, chosen]),
  ];
  const source = (name) => import.meta.resolve(`../../xmlrpc/${name}.ts`);
  const { stdout, stderr } = await script(`
    import { proxyFor } from "${source("_http_proxy")}";
    import { targetOf } from "${source("_target")}";
    for (const [env, url] of ${JSON.stringify(cases)}) {
      for (const name of Object.keys(Deno.env.toObject())) if (/_proxy|request_/i.test(name)) Deno.env.delete(name);
      for (const name in env) Deno.env.set(name, env[name]);
      console.log(proxyFor(targetOf(url), "env")?.host ?? null, proxyFor(targetOf(url)));
    }`).done;
  assert.deepEqual(
    stdout.trim().split("\n"),
    cases.map(([, , host]) => `${host} undefined`),
    stderr,
  );
});

Deno.test("xmlrpc call takes a proxy and a number of redirects, and its errors name the flag", async () => {
  using server = puppet();
  const env = { http_proxy: server.host, no_proxy: "" };
  const redirect = ok("Location: /new\r\n", "", "308 Moved");
  const call = (flags) =>
    batteries(`xmlrpc call ${flags} http://rpc.test a`.split(" "), { env })
      .done;
  const [refused] = await Promise.all([
    call(`--proxy http://${server.host}`),
    server.answer(redirect),
  ]);
  assert.match(refused.stderr, /--max-redirects.*http:\/\/rpc.test\/new\n$/);
  const followed = call("--proxy env --max-redirects 1");
  await server.answer(redirect);
  assert.match(
    (await server.answer(ok())).request,
    /^POST http:\/\/rpc.test\/new /,
  );
  assert.equal((await followed).stdout, "5\n");
});
