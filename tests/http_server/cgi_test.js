// Shell scripts. cgi_programs_test.js has the ones that run on every system.
import assert from "node:assert/strict";
import { CGIHTTPRequestHandler } from "../../http_server/mod.ts";
import { needs } from "../support/capabilities.js";
import { exchange } from "../support/client.js";
import { eventually, tempDir } from "../support/fixtures.js";
import { isRunning } from "../support/process.js";
import { start } from "./servers.js";
import {
  ask,
  askLast,
  chunk,
  CHUNKED,
  get,
  head,
  open,
  post,
  readChunk,
  readHead,
  readReply,
  statusOf,
} from "./wire.js";

const test = (name, fn) => Deno.test(name, needs("posixShell"), fn);

const TEXT = "printf 'Content-Type: text/plain\\n\\n'";
const ECHO = `${TEXT}; printf '%s:' "$CONTENT_LENGTH"; cat`;
const NOTE_PID = "echo $$ > ../pid";
const ENDLESS = "while echo more; do :; done";

/** A site with these shell scripts in /cgi-bin. The server has its `dir`. */
function withScripts(scripts, members, options) {
  const dir = tempDir({ "page.txt": "page" });
  for (const name in scripts) {
    dir.write(`cgi-bin/${name}`, `#!/bin/sh\n${scripts[name]}\n`, 0o755);
  }
  const server = start(CGIHTTPRequestHandler, {
    directory: dir.path,
    ...members,
  }, options);
  const { serverAddress, errors, log } = server;
  return {
    dir,
    serverAddress,
    errors,
    log,
    async [Symbol.asyncDispose]() {
      using _dir = dir;
      await server[Symbol.asyncDispose]();
    },
  };
}

async function environmentOf(server, request) {
  const lines = (await ask(server, request)).body.trim().split("\n");
  const pairs = lines.map((line) => /^(.*?)=(.*)$/.exec(line).slice(1));
  const isTheShells = /^(_|SHLVL|OLDPWD|__CF_USER_TEXT_ENCODING)$/;
  return Object.fromEntries(pairs.filter(([name]) => !isTheShells.test(name)));
}

const hasEnded = (server) =>
  eventually(() => !isRunning(Number(server.dir.read("pid"))));

test("a script gets the variables of RFC 3875 and of PHP, and no others", async () => {
  await using server = withScripts({ "sub/env": `${TEXT}; env` }, {
    cgiEnv: { MINE: "1" },
    sysVersion: "",
    serverVersion: "S/1",
  });
  const request = post("/cgi-bin/sub/env/a%20b/c/?d=%20&e", "body", {
    "Host": "a.test:81",
    "Content-Type": "text/x",
    "X-Name": "\xc3\xa9",
    "X_Name": "posing",
    "Proxy": "http://proxy.test",
    "Authorization": "Basic eA==",
    "Proxy-Authorization": "Basic eA==",
  });
  const { REMOTE_PORT, ...env } = await environmentOf(server, request);
  assert.match(REMOTE_PORT, /^\d+$/);
  assert.deepEqual(env, {
    CONTENT_LENGTH: "4",
    CONTENT_TYPE: "text/x",
    DOCUMENT_ROOT: server.dir.path,
    GATEWAY_INTERFACE: "CGI/1.1",
    HTTP_HOST: "a.test:81",
    HTTP_X_NAME: "\xc3\xa9",
    MINE: "1",
    PATH: Deno.env.get("PATH"),
    PATH_INFO: "/a b/c/",
    PATH_TRANSLATED: server.dir.at("a b/c/"),
    PWD: server.dir.at("cgi-bin/sub"),
    QUERY_STRING: "d=%20&e",
    REDIRECT_STATUS: "200",
    REMOTE_ADDR: "127.0.0.1",
    REMOTE_HOST: "127.0.0.1",
    REQUEST_METHOD: "POST",
    REQUEST_SCHEME: "http",
    REQUEST_URI: "/cgi-bin/sub/env/a%20b/c/?d=%20&e",
    SCRIPT_FILENAME: server.dir.at("cgi-bin/sub/env"),
    SCRIPT_NAME: "/cgi-bin/sub/env",
    SERVER_ADDR: "127.0.0.1",
    SERVER_NAME: "a.test",
    SERVER_PORT: String(server.serverAddress.port),
    SERVER_PROTOCOL: "HTTP/1.1",
    SERVER_SOFTWARE: "S/1",
  });
});

test("a bare request leaves the optional variables unset, and a login names the user", async () => {
  await using server = withScripts({ env: `${TEXT}; env` }, {
    auth: { username: "u", password: "p" },
  });
  assert.equal(await statusOf(server, "/cgi-bin/env"), 401);
  const env = await environmentOf(
    server,
    `GET /cgi-bin/env HTTP/1.0\r\nAuthorization: Basic ${btoa("u:p")}\r\n\r\n`,
  );
  assert.deepEqual(
    [
      env.AUTH_TYPE,
      env.REMOTE_USER,
      env.SERVER_NAME,
      env.QUERY_STRING,
      env.CONTENT_LENGTH,
      env.PATH_TRANSLATED,
    ],
    ["Basic", "u", "127.0.0.1", "", undefined, undefined],
  );
});

test("scripts take every common verb, and files only GET and HEAD", async () => {
  await using server = withScripts({
    verb: `echo "Verb: $REQUEST_METHOD"; ${TEXT}; echo body`,
  });
  using client = await open(server, "");
  for (
    const verb of ["HEAD", "GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]
  ) {
    const reply = await readReply(
      await client.send(head(verb, "/cgi-bin/verb")),
      verb,
    );
    assert.equal(reply.get("verb"), verb);
  }
  assert.equal((await get(server, "/page.txt")).body, "page");
  const refusal = await ask(server, post("/page.txt", "x"));
  assert.deepEqual([refusal.status, refusal.get("allow")], [405, "GET, HEAD"]);
});

test("a script sets the status and fields, but not the server's own", async () => {
  await using server = withScripts({
    a: "printf 'Status: 418 Short\\r\\nSet-Cookie: a=1\\nSet-Cookie: b=2\\nServer: x\\nConnection: close\\nContent-Length: 2\\n\\nhi'",
  });
  const reply = await get(server, "/cgi-bin/a");
  assert.deepEqual(
    [
      reply.line,
      reply.headers.getSetCookie(),
      reply.get("connection"),
      reply.get("content-length"),
      reply.body,
    ],
    ["HTTP/1.1 418 Short", ["a=1", "b=2"], null, "2", "hi"],
  );
  assert.match(reply.get("server"), /^batteries[^,]*$/);
});

test("Location redirects the client, or for a bare path the server itself", async () => {
  await using server = withScripts({
    to: `printf 'Location: %s\\n\\n' "$QUERY_STRING"`,
    other: "printf 'Status: 303\\nLocation: /page.txt\\n\\n'",
    show:
      `${TEXT}; echo "$REQUEST_METHOD $QUERY_STRING [$CONTENT_LENGTH$CONTENT_TYPE]"`,
    loop: "printf 'Location: /cgi-bin/loop\\n\\n'",
  });
  const away = await get(server, "/cgi-bin/to?http://a.test/");
  assert.deepEqual([away.status, away.get("location")], [
    302,
    "http://a.test/",
  ]);
  const other = await get(server, "/cgi-bin/other");
  assert.deepEqual([other.line, other.get("location")], [
    "HTTP/1.1 303 See Other",
    "/page.txt",
  ]);
  assert.equal((await get(server, "/cgi-bin/to?/page.txt")).body, "page");
  const posted = post("/cgi-bin/to?/cgi-bin/show?q", "body", {
    "Content-Type": "text/x",
  });
  assert.equal((await ask(server, posted)).body, "GET q []\n");
  assert.equal(await statusOf(server, "/cgi-bin/loop"), 502);
});

test("a body reaches the script with its length, even if it came in chunks", async () => {
  await using server = withScripts({ echo: ECHO });
  using client = await open(server, "");
  for (const body of ["", "a\0\xff", "0123456789".repeat(300_000)]) {
    const chunks = (body && chunk(body)) + chunk("");
    for (
      const request of [
        post("/cgi-bin/echo", body),
        head("POST", "/cgi-bin/echo", CHUNKED) + chunks,
      ]
    ) {
      const [, reply] = await Promise.all([
        client.send(request),
        readReply(client),
      ]);
      assert.ok(reply.body === `${body.length}:${body}`);
    }
  }
});

test("a chunked body over maxSpoolSize gets 413, and runs nothing", async () => {
  await using server = withScripts({ a: `${NOTE_PID}; ${ECHO}` }, {
    maxSpoolSize: 1_500_000,
  });
  const request = (size) =>
    head("POST", "/cgi-bin/a", CHUNKED) + chunk("x".repeat(size)) + chunk("");
  assert.equal((await askLast(server, request(1_500_001))).status, 413);
  assert.ok(!server.dir.list().includes("pid"));
  assert.equal((await ask(server, request(1_500_000))).status, 200);
});

test("a script need not read its body", async () => {
  await using server = withScripts({ deaf: `${TEXT}; printf done` });
  const large = "x".repeat(2_000_000);
  for (
    const request of [
      post("/cgi-bin/deaf", large),
      head("POST", "/cgi-bin/deaf", CHUNKED) + chunk(large) + chunk(""),
      head("POST", "/cgi-bin/deaf", { "Content-Length": 5 }),
    ]
  ) {
    using client = await open(server, "");
    const [, reply] = await Promise.all([
      client.send(request).catch(() => {}),
      readReply(client),
    ]);
    assert.equal(reply.body, "done");
  }
  assert.deepEqual(server.errors.all, []);
});

test("a body that is cut short is never given to the script as whole", async () => {
  await using server = withScripts({
    a: `cat > /dev/null; ${NOTE_PID}; ${TEXT}`,
  });
  assert.match(
    await exchange(server, post("/cgi-bin/a", "body").slice(0, -1)),
    /^HTTP\/1\.1 400 /,
  );
  assert.ok(!server.dir.list().includes("pid"));
});

test("output is streamed while the script runs", async () => {
  await using server = withScripts({
    a: `${TEXT}; echo first; read word; echo "$word"`,
  });
  using client = await open(
    server,
    head("POST", "/cgi-bin/a", { "Content-Length": 5 }),
  );
  await readHead(client);
  assert.equal(await readChunk(client), "first\n");
  assert.equal(await readChunk(await client.send("last\n")), "last\n");
  assert.equal(await readChunk(client), "");
});

test("a broken script gives 502, and only the log says why", async () => {
  const scripts = {
    silent: "exit 1",
    headless: "echo hunter2; echo",
    unended: "echo 'Content-Type: text/plain'",
    typeless: "printf 'A: hunter2\\n\\n'",
    status: "printf 'Status: hunter2\\n\\n'",
    interim: "printf 'Status: 101\\n\\n'",
    length: `echo 'Content-Length: hunter2'; ${TEXT}`,
    chunked: `echo 'Transfer-Encoding: chunked'; ${TEXT}`,
    endless: "while echo 'A: b'; do :; done",
  };
  await using server = withScripts(scripts);
  server.dir.write("cgi-bin/orphan", "#!/no/such/shell\n", 0o755);
  for (const name of [...Object.keys(scripts), "orphan"]) {
    const reply = await get(server, `/cgi-bin/${name}`);
    assert.equal(reply.status, 502, name);
    assert.doesNotMatch(reply.body, /hunter2/);
    assert.ok(server.log.all.some((line) => line[1] === `/cgi-bin/${name}`));
  }
  assert.deepEqual(server.errors.all, []);
});

test("a failure after a whole reply is logged with its exit code", async () => {
  await using server = withScripts({ a: `${TEXT}; exit 3` });
  assert.equal(await statusOf(server, "/cgi-bin/a"), 200);
  assert.equal(server.log.all.at(-1)[2], "Exit code 3");
});

test("a stuck script gives 504 after cgiTimeout", async () => {
  await using server = withScripts({
    silent: "exec sleep 100",
    closed: "printf 'Location: /page.txt\\n\\n'; exec sleep 100 >&-",
    chatty: `printf 'Location: /page.txt\\n\\n'; ${ENDLESS}`,
  }, { cgiTimeout: 100 });
  for (const name of ["silent", "closed", "chatty"]) {
    assert.equal(await statusOf(server, `/cgi-bin/${name}`), 504, name);
  }
});

test("a stuck script is ended with what it started, and its reply left unfinished", async () => {
  // The pipe's reader sees its end only when the background process is gone.
  await using server = withScripts({
    a: `${NOTE_PID}; mkfifo ../pipe; sleep 100 > ../pipe & ${TEXT}; wait`,
  }, { cgiTimeout: 1000 });
  using client = await open(server, head("GET", "/cgi-bin/a"));
  assert.equal((await readHead(client)).status, 200);
  assert.equal(await Deno.readTextFile(server.dir.at("pipe")), "");
  assert.equal(await client.rest(), "");
  await hasEnded(server);
});

test("a script that is killed midway leaves its reply unfinished", async () => {
  await using server = withScripts({ a: `${TEXT}; printf a; kill -9 $$` });
  using client = await open(server, head("GET", "/cgi-bin/a"));
  await readHead(client);
  assert.equal(await client.rest(), "1\r\na\r\n");
});

test("an endless script is ended when its client goes", async () => {
  await using server = withScripts({ a: `${NOTE_PID}; ${TEXT}; ${ENDLESS}` });
  {
    using client = await open(server, head("GET", "/cgi-bin/a"));
    await readHead(client);
  }
  await hasEnded(server);
  assert.deepEqual(server.errors.all, []);
});

test("an endless script whose output is not wanted is ended after cgiTimeout", async () => {
  await using server = withScripts({ a: `${NOTE_PID}; ${TEXT}; ${ENDLESS}` }, {
    cgiTimeout: 1000,
  });
  assert.equal((await askLast(server, head("HEAD", "/cgi-bin/a"))).status, 200);
  await hasEnded(server);
});

test("a script's source is never served as a file", async () => {
  await using server = withScripts({ a: `${TEXT} # SECRET` });
  const { dir } = server;
  dir.write("cgi-bin/plain", "SECRET");
  dir.write("docs/x", "");
  for (
    const [name, target] of [["alias", "cgi-bin"], ["link", "cgi-bin/a"], [
      "page.txt.gz",
      "cgi-bin/a",
    ], ["docs/index.html", "../cgi-bin/a"]]
  ) Deno.symlinkSync(target, dir.at(name));
  for (
    const [status, paths] of [
      [200, [
        "//cgi-bin/a",
        "/./cgi-bin//a",
        "/x/../cgi-bin/a",
        "/%63gi-bin/a",
        "/cgi-bin/a/",
        "/page.txt",
        "/docs/",
      ]],
      [403, ["/cgi-bin/plain", "/cgi-bin/", "/cgi-bin"]],
      [404, [
        "/alias/a",
        "/alias/",
        "/link",
        "/cgi-bin%2fa",
        "/CGI-BIN/a",
        "/cgi-bin/none",
      ]],
    ]
  ) {
    for (const path of paths) {
      const reply = await get(server, path, { "Accept-Encoding": "gzip" });
      assert.equal(reply.status, status, path);
      assert.doesNotMatch(reply.body, /SECRET/, path);
    }
  }
});

test("only what is under cgiDirectories, and within the site, is run", async () => {
  const source = `#!/bin/sh\n${TEXT}; printf ran`;
  using outside = tempDir({ a: source });
  await using server = withScripts({}, { cgiDirectories: ["/app/run/"] });
  for (const name of ["app/run/a", "app/run/.a", "app/runner/a"]) {
    server.dir.write(name, source, 0o755);
  }
  Deno.symlinkSync(outside.at("a"), server.dir.at("app/run/out"));
  assert.equal((await get(server, "/app/run/a")).body, "ran");
  assert.equal((await get(server, "/app/run/../runner/a")).body, source);
  for (const path of ["/app/run/out", "/app/run/.a"]) {
    assert.equal(await statusOf(server, path), 404);
  }
});

test("a script gets Authorization only with cgiPassAuthorization", async () => {
  await using server = withScripts({ env: `${TEXT}; env` }, {
    cgiPassAuthorization: true,
  });
  const fields = { Authorization: "Bearer a", "Proxy-Authorization": "b" };
  const env = await environmentOf(server, head("GET", "/cgi-bin/env", fields));
  assert.deepEqual([env.HTTP_AUTHORIZATION, env.HTTP_PROXY_AUTHORIZATION], [
    "Bearer a",
    undefined,
  ]);
});

test("a Location beside any other field goes to the client, with that field", async () => {
  await using server = withScripts({
    a: "printf 'Set-Cookie: a=1\\nLocation: /page.txt\\n\\n'",
  }, { extraHeaders: { "Set-Cookie": "b=2" } });
  const reply = await get(server, "/cgi-bin/a");
  assert.deepEqual(
    [reply.status, reply.get("location"), reply.headers.getSetCookie()],
    [302, "/page.txt", ["b=2", "a=1"]],
  );
});

test("a script that closes its output has answered, and works on with its whole body", async () => {
  const WORK = "exec >&-; read go < ../pipe; wc -c > ../size; exit 3";
  await using server = withScripts({
    document: `mkfifo ../pipe; ${TEXT}; printf page; ${WORK}`,
    redirect: `mkfifo ../pipe; printf 'Location: /page.txt\\n\\n'; ${WORK}`,
  });
  for (const name of ["document", "redirect"]) {
    {
      using client = await open(
        server,
        post(`/cgi-bin/${name}`, "x".repeat(2_000_000)),
      );
      assert.equal((await readReply(client)).body, "page");
      await client.send(head("GET", "/page.txt"));
      assert.equal((await readReply(client)).body, "page");
    }
    await Deno.writeTextFile(server.dir.at("pipe"), "go\n");
    while ((await server.log.next())[2] !== "Exit code 3");
    assert.equal(Number(server.dir.read("size")), 2_000_000);
    Deno.removeSync(server.dir.at("pipe"));
  }
});

test("a script that works on is ended after cgiTimeout", async () => {
  await using server = withScripts({
    a: `${NOTE_PID}; ${TEXT}; exec sleep 100 >&-`,
  }, { cgiTimeout: 1500 });
  assert.equal(await statusOf(server, "/cgi-bin/a"), 200);
  while (!/^Still running/.test((await server.log.next())[2]));
  await hasEnded(server);
});

const logged = (server) => server.log.all.map((line) => line[2]).join("\n");

test("a script's declared length is sent, and the log has what follows it", async () => {
  await using server = withScripts({
    long: `echo 'Content-Length: 5'; ${TEXT}; echo hello; echo world`,
    short: `echo 'Content-Length: 9'; ${TEXT}; echo hello`,
  });
  using client = await open(server, head("GET", "/cgi-bin/long").repeat(2));
  assert.equal((await readReply(client)).body, "hello");
  assert.equal((await readReply(client)).body, "hello");
  assert.match(logged(server), /Dropped what follows.*"\\x0a/);
  await readHead(await client.send(head("GET", "/cgi-bin/short")));
  assert.equal(await client.rest(), "hello\n");
  assert.match(logged(server), /ended early/);
  assert.deepEqual(server.errors.all, []);
});

test("a script may print a status line, an interim head and chunks", async () => {
  await using server = withScripts({
    "nph-plain": "printf 'HT'; printf 'TP/1.0 404 Lost\\nA: b\\n\\nhi'",
    "nph-chunks": "printf 'HTTP/1.1 100 Continue\\r\\n\\r\\n" +
      "HTTP/1.1 200 OK\\r\\nTransfer-Encoding: chunked\\r\\n\\r\\n" +
      "2\\r\\nhi\\r\\n0\\r\\n\\r\\n'",
    "nph-ordinary": `${TEXT}; printf hi`,
  });
  const plain = await get(server, "/cgi-bin/nph-plain");
  assert.deepEqual([plain.line, plain.get("a")], ["HTTP/1.1 404 Lost", "b"]);
  for (const name of ["plain", "chunks", "ordinary"]) {
    assert.equal((await get(server, `/cgi-bin/nph-${name}`)).body, "hi");
  }
});

test("an empty field counts as not sent, and two values for one are refused", async () => {
  await using server = withScripts({
    a: `printf "$HTTP_HEAD\\n"; ${TEXT}; printf hi`,
  });
  for (
    const [Head, status] of [
      ["Content-Length:", 200],
      ["Status: ", 200],
      ["Location:", 200],
      ["Transfer-Encoding:", 200],
      ["Status:404\\tLost", 404],
      ["Content-Length: 2\\nContent-Length: 2", 200],
      ["Content-Length: 2\\nContent-Length: 1", 502],
      ["Status: 200 OK\\nStatus: 404 Lost", 502],
    ]
  ) {
    const reply = await get(server, "/cgi-bin/a", { Head });
    assert.deepEqual(
      [reply.status, reply.get("location")],
      [status, null],
      Head,
    );
    assert.equal(reply.body === "hi", status < 500, Head);
  }
});

test("every verb reaches a script, after the login and unless a method takes it", async () => {
  const auth = { username: "u", password: "p" };
  await using server = withScripts({
    a: `${TEXT}; printf "$REQUEST_METHOD"; cat`,
  }, {
    auth,
    do_LOCK() {
      this.sendError(423);
    },
  });
  const fields = { Authorization: `Basic ${btoa("u:p")}`, "Content-Length": 1 };
  const send = (verb, path) => ask(server, `${head(verb, path, fields)}!`);
  for (const verb of ["PROPFIND", "MKCOL", "M-SEARCH", "TRACE"]) {
    assert.equal((await send(verb, "/cgi-bin/a")).body, `${verb}!`);
    assert.equal((await ask(server, head(verb, "/cgi-bin/a"))).status, 401);
  }
  assert.equal((await send("LOCK", "/cgi-bin/a")).status, 423);
  assert.equal((await send("PROPFIND", "/page.txt")).status, 501);
});

test("the server's login names the user too", async () => {
  await using server = withScripts(
    { a: `${TEXT}; printf "$REMOTE_USER"` },
    {},
    {
      auth: { username: "u", password: "p" },
    },
  );
  const fields = { Authorization: `Basic ${btoa("u:p")}` };
  assert.equal((await get(server, "/cgi-bin/a", fields)).body, "u");
  assert.equal(
    (await get(server, "/page.txt", fields)).get("vary"),
    "Accept-Encoding, Authorization",
  );
});

test("PATH_INFO may hold an encoded slash, but no hidden step up", async () => {
  await using server = withScripts({ a: `${TEXT}; printf "$PATH_INFO"` });
  assert.equal((await get(server, "/cgi-bin/a/@b%2Fc")).body, "/@b/c");
  assert.equal(await statusOf(server, "/cgi-bin/a/..%2F..%2Fc"), 404);
});

test("a script whose client has left may clean up, and is killed if it stays", async () => {
  const LOOP = `${TEXT}; while :; do echo more; sleep 0.05; done`;
  await using server = withScripts({
    tidy:
      `${NOTE_PID}; touch ../lock; trap 'echo bye; rm ../lock; exit' TERM; ${LOOP}`,
    stubborn: `${NOTE_PID}; trap '' TERM PIPE; ${LOOP}`,
  });
  for (const name of ["tidy", "stubborn"]) {
    {
      using client = await open(server, head("GET", `/cgi-bin/${name}`));
      await readHead(client);
    }
    await hasEnded(server);
  }
  assert.ok(!server.dir.list().includes("lock"));
});

test("a reply that would end an upload waits until the body has come", async () => {
  const SAVE = "touch ../replied; wc -c > ../size";
  await using server = withScripts({
    redirect: `printf 'Location: http://a.test/\\n\\n'; ${SAVE}`,
    local: `printf 'Location: /page.txt\\n\\n'; ${SAVE}`,
    empty: `printf 'Status: 204\\n\\n'; ${SAVE}`,
    sized: `printf 'Status: 200\\nContent-Length: 2\\n\\nok'; ${SAVE}`,
    closed: `printf 'Status: 303\\nLocation: /\\n\\n'; exec >&-; ${SAVE}`,
    wordy: `printf 'Status: 400\\n\\n'; head -c 300000 /dev/zero; ${SAVE}`,
  });
  const { dir } = server;
  for (const name of dir.list("cgi-bin")) {
    const request = post(`/cgi-bin/${name}`, "x".repeat(2_000_000));
    using client = await open(server, request.slice(0, 1000));
    let isAnswered = false;
    const reply = readReply(client).finally(() => isAnswered = true);
    await eventually(() => dir.list().includes("replied"));
    await get(server, "/page.txt");
    assert.ok(!isAnswered, name);
    await client.send(request.slice(1000));
    assert.equal((await reply).get("connection"), null);
    await eventually(() => Number(dir.read("size")) === 2_000_000);
    for (const file of ["replied", "size"]) Deno.removeSync(dir.at(file));
  }
});

test("a body that comes after the reply is skipped, and the connection kept", async () => {
  await using server = withScripts({
    a: `${TEXT}; printf done`,
    b: "printf 'Status: 403\\n\\ndone'",
  });
  using client = await open(server, "");
  for (const name of ["a", "b", "a"]) {
    await client.send(
      head("POST", `/cgi-bin/${name}`, { "Content-Length": 4 }),
    );
    assert.equal((await readReply(client)).body, "done");
    await client.send("late");
  }
});

test("a script's CORS field wins, its Vary is merged, and its privacy is kept", async () => {
  await using server = withScripts({ a: `printf "$HTTP_HEAD\\n"; ${TEXT}` }, {
    cors: true,
    extraHeaders: {
      "Cache-Control": "public, max-age=9",
      "CDN-Cache-Control": "max-age=9",
      Vary: "Origin",
    },
  });
  const field = async (name, Head) =>
    (await get(server, "/cgi-bin/a", { Head })).get(name);
  for (
    const [name, printed, sent] of [
      ["access-control-allow-origin", "Access-Control-Allow-Origin: x", "x"],
      ["access-control-allow-origin", "A: b", "*"],
      ["vary", "Vary: Cookie, Origin", "Cookie, Origin"],
      ["vary", "Vary: *", "*"],
      ["cache-control", "Cache-Control: No-Store", "No-Store"],
      [
        "cache-control",
        "Cache-Control: a\\nCache-Control: private",
        "a, private",
      ],
      ["cache-control", "Cache-Control: max-age=1", "public, max-age=9"],
      ["cdn-cache-control", "Cache-Control: private", null],
    ]
  ) assert.equal(await field(name, printed), sent, printed);

  await using strict = withScripts({
    a: `echo 'Cache-Control: private'; ${TEXT}`,
  }, {
    extraHeaders: { "Cache-Control": "no-store" },
  });
  assert.equal(
    (await get(strict, "/cgi-bin/a")).get("cache-control"),
    "no-store",
  );
});

/** A site whose `.sh` files run anywhere, and say how they were called. */
function wholeFolder(members) {
  const source =
    `# SECRET\n${TEXT}; printf %s "$SCRIPT_NAME|$PATH_INFO|$REQUEST_URI"`;
  const server = withScripts({}, {
    cgiInterpreters: { ".sh": "/bin/sh" },
    cgiAnywhere: true,
    ...members,
  });
  for (
    const name of [
      "index.sh",
      "a/index.sh",
      "a/B.SH",
      "a/c.sh~",
      "a/c.sh.bak",
      "a/c.sh.ORIG",
      "a/c.sh.old.gz",
      "a/d.sh.gz",
      "private/a.sh",
    ]
  ) {
    server.dir.write(name, source);
  }
  server.dir.write("docs/index.html", "docs");
  server.dir.write("images/a.png", "image");
  Deno.symlinkSync("index.sh", server.dir.at("link.txt"));
  return server;
}

test("with cgiAnywhere, scripts run in any folder, and an index script stands for it", async () => {
  await using server = wholeFolder({
    mayServe: (path) => !path.endsWith("/private"),
  });
  for (
    const [path, body] of [
      ["/?q", "/index.sh||/?q"],
      ["/a/", "/a/index.sh||/a/"],
      ["/a/B.SH/x/", "/a/B.SH|/x/|/a/B.SH/x/"],
      ["/docs/", "docs"],
      ["/page.txt", "page"],
    ]
  ) assert.equal((await get(server, path)).body, body);
  assert.equal((await get(server, "/a?q")).get("location"), "./a/?q");
  for (const path of ["/none", "/none.sh", "/page.txt/a.sh", "/private/a.sh"]) {
    assert.equal(await statusOf(server, path), 404, path);
  }
});

test("with cgiAnywhere, no spelling, link, copy or option gives a script's source", async () => {
  await using server = wholeFolder({
    mayServe: () => true,
    notFoundPage: "index.sh",
    indexPages: ["../index.sh", "B.SH"],
  });
  const paths =
    "index.sh/ index.sh/. index.s%68 index.sh. index.sh%20 INDEX.SH " +
    "//a/../index.sh link.txt a/c.sh~ a/d.sh a/d.sh.gz a%2FB.SH images/ none " +
    "a/c.sh.bak a/c.sh.ORIG a/c.sh.old.gz";
  for (const path of paths.split(" ")) {
    const { body } = await get(server, `/${path}`, {
      "Accept-Encoding": "gzip",
    });
    assert.doesNotMatch(body, /SECRET/, path);
  }
});

test("a front controller takes the paths that have no file, with any verb", async () => {
  await using server = wholeFolder({ cgiFrontController: "./index.sh" });
  for (
    const path of [
      "/users/1?q",
      "/images",
      "/images/b.png",
      "/.env",
      "/a/x",
      "/page.txt/x",
    ]
  ) {
    for (const verb of ["GET", "POST", "PROPFIND"]) {
      assert.equal(
        (await ask(server, head(verb, path))).body,
        `/index.sh||${path}`,
      );
    }
  }
  assert.equal((await get(server, "/images/a.png")).body, "image");
  assert.equal((await get(server, "/docs/")).body, "docs");
  assert.equal((await ask(server, post("/page.txt", ""))).status, 405);
});
