// Calls through a lighttpd that demands Digest, beside Python's urllib.
import assert from "node:assert/strict";
import { getCaller, ServerProxy } from "../../xmlrpc/mod.ts";
import { freePort, tempDir } from "../support/fixtures.js";
import { batteries, has, Process, run } from "../support/process.js";
import { rpcServer } from "../support/xmlrpc.js";

const PYTHON = "/usr/bin/python3";
const ignore = !has("lighttpd", "-v") || !has(PYTHON, "--version");

/** A server with `user` and `echo` behind lighttpd, which redirects `/old`. */
async function guarded(algorithm) {
  const stack = new AsyncDisposableStack();
  const dir = stack.use(tempDir({ users: "ada:P@ss#1\nzoë:pä\n" }));
  const server = stack.use(rpcServer());
  server.registerFunction(
    () => /remote_user="(.*?)"/.exec(getCaller().headers.get("forwarded"))[1],
    "user",
  );
  const port = freePort();
  const config = dir.write(
    "conf",
    `
server.modules = ("mod_accesslog", "mod_redirect", "mod_auth", "mod_authn_file", "mod_proxy")
server.bind = "127.0.0.1"
server.port = ${port}
server.document-root = "${dir.path}"
server.upload-dirs = ("${dir.path}")
accesslog.filename = "${dir.at("log")}"
accesslog.format = "%s"
url.redirect = ("^/old" => "/RPC2?moved")
auth.backend = "plain"
auth.backend.plain.userfile = "${dir.at("users")}"
auth.require = ("/RPC2" => ("method" => "digest", "algorithm" => "${algorithm}", "realm" => "a, b", "require" => "valid-user"))
proxy.forwarded = ("remote_user" => 1)
proxy.server = ("/RPC2" => (("host" => "127.0.0.1", "port" => ${server.serverPort})))
`,
  );
  const program = (await run("sh", ["-c", "command -v lighttpd"])).trim();
  const modules = program.replace(/sbin\/lighttpd$/, "lib/lighttpd");
  const lighttpd = stack.use(
    new Process(program, ["-D", "-f", config, "-m", modules]),
  );
  await lighttpd.match(/server started/);
  return Object.assign(stack, {
    dir,
    port,
    url: (login, path = "/RPC2") => `http://${login}127.0.0.1:${port}${path}`,
    /** Stops lighttpd, and gives the status of each request. */
    statuses: () =>
      lighttpd.stop().then(() => dir.read("log").trim().split("\n").join(" ")),
  });
}

const ADA = "ada:P%40ss%231@";

for (const algorithm of ["MD5", "SHA-256", "SHA-256|MD5"]) {
  Deno.test(
    `lighttpd takes Digest with ${algorithm}, and later calls take one request`,
    { ignore },
    async () => {
      await using site = await guarded(algorithm);
      using proxy = new ServerProxy(site.url(ADA));
      for (let i = 0; i < 3; i++) assert.equal(await proxy.call("user"), "ada");
      await assert.rejects(
        new ServerProxy(site.url("ada:guess@")).call("user"),
        { status: 401 },
      );
      assert.equal(await site.statuses(), "401 200 200 200 401 401");
    },
  );
}

Deno.test("xmlrpc call --digest-only logs in at lighttpd, and sends no Basic", {
  ignore,
}, async () => {
  await using site = await guarded("SHA-256");
  await using plain = rpcServer();
  plain.registerFunction(
    () => String(getCaller().headers.get("authorization")),
    "user",
  );
  for (const [url, user] of [[site.url(""), "ada"], [plain.url, "null"]]) {
    await using command = batteries([
      "xmlrpc",
      "call",
      "--digest-only",
      "--auth",
      "ada:P@ss#1",
      url,
      "user",
    ]);
    await command.match(new RegExp(`^"${user}"`));
  }
});

Deno.test("each login fares at lighttpd as it does with Python's urllib", {
  ignore,
}, async () => {
  await using site = await guarded("MD5");
  for (
    const [username, password] of [["ada", "P@ss#1"], ["ada", ""], [
      "eve",
      "P@ss#1",
    ]]
  ) {
    const theirs = await run(PYTHON, [
      "-c",
      `
import sys, urllib.request as http, xmlrpc.client as rpc
logins = http.HTTPPasswordMgrWithDefaultRealm()
logins.add_password(None, *sys.argv[1:])
opener = http.build_opener(http.ProxyHandler({}), http.HTTPDigestAuthHandler(logins))
try: print(rpc.loads(opener.open(sys.argv[1], rpc.dumps((), "user").encode()).read())[0][0])
except http.HTTPError as error: print(error.code)`,
      site.url(""),
      username,
      password,
    ]);
    using proxy = new ServerProxy(site.url(""), {
      auth: { username, password },
    });
    assert.equal(
      `${await proxy.call("user").catch(({ status }) => status)}\n`,
      theirs,
    );
  }
});

Deno.test(
  "Digest holds for a large call, many at once, a redirect, UTF-8 and the command",
  { ignore },
  async () => {
    await using site = await guarded("SHA-256");
    const long = "x".repeat(5_000_000);
    using large = new ServerProxy(site.url(ADA));
    assert.ok(await large.call("echo", long) === long);
    using many = new ServerProxy(site.url("zo%C3%AB:p%C3%A4@", "/old"), {
      maxRedirects: 1,
    });
    const numbers = Array.from({ length: 50 }, (_, i) => i);
    assert.deepEqual(
      await Promise.all(numbers.map((i) => many.call("echo", i))),
      numbers,
    );
    using fetched = new ServerProxy(site.url(ADA), { fetch });
    assert.equal(await fetched.call("user"), "ada");
    const { stdout } = await batteries([
      "xmlrpc",
      "call",
      "--auth",
      "ada:P@ss#1",
      site.url(""),
      "user",
    ]).done;
    assert.equal(stdout, '"ada"\n');
  },
);

Deno.test("Digest holds through a tinyproxy that has a login of its own", {
  ignore: ignore || !has("tinyproxy", "-v"),
}, async () => {
  await using site = await guarded("SHA-256");
  const port = freePort();
  const config = site.dir.write(
    "tinyproxy.conf",
    `Listen 127.0.0.1\nPort ${port}\nAllow 127.0.0.1\nBasicAuth me secret\n`,
  );
  await using tinyproxy = new Process("tinyproxy", ["-d", "-c", config]);
  await tinyproxy.match(/Accepting connections/);
  const through = (login) =>
    new ServerProxy(site.url(ADA), {
      proxy: `http://${login}127.0.0.1:${port}`,
    });
  using proxy = through("me:secret@");
  for (let i = 0; i < 3; i++) assert.equal(await proxy.call("user"), "ada");
  await assert.rejects(through("").call("user"), { status: 407 });
  assert.equal(await site.statuses(), "401 200 200 200");
});
