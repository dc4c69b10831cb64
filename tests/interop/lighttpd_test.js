// The same folder and requests, against lighttpd and `batteries http`. To add a
// case, put its request in lighttpd_cases.js.
import assert from "node:assert/strict";
import { dirname } from "node:path";
import { ask, get } from "../http_server/wire.js";
import { Client } from "../support/client.js";
import { eventually, freePort, tempDir } from "../support/fixtures.js";
import { batteries, has, Process, run } from "../support/process.js";
import { DIFFERENT, FILES, LINKS, SAME } from "./lighttpd_cases.js";

const withPeers = { ignore: !has("lighttpd", "-v") || !has("php-cgi", "-v") };

const which = async (name) =>
  (await run("sh", ["-c", `command -v ${name}`])).trim();

async function lighttpd(dir, apiPort) {
  const address = { hostname: "127.0.0.1", port: freePort() };
  const modules = `${dirname(await which("lighttpd"))}/../lib/lighttpd`;
  const config = dir.write(
    "lighttpd.conf",
    `
    server.bind = "127.0.0.1"
    server.port = ${address.port}
    server.document-root = "${dir.at("www")}"
    server.upload-dirs = ("${dir.path}")
    server.modules = ("mod_indexfile", "mod_proxy", "mod_cgi", "mod_staticfile")
    index-file.names = ("index.php", "index.html", "index.htm")
    mimetype.assign = (
      ".html" => "text/html", ".htm" => "text/html", ".txt" => "text/plain",
      ".css" => "text/css", ".json" => "application/json", ".svg" => "image/svg+xml",
      ".gz" => "application/gzip", "" => "application/octet-stream",
    )
    cgi.local-redir = "enable"
    cgi.execute-x-only = "disable"
    cgi.assign = (".php" => "${await which("php-cgi")}")
    $HTTP["url"] =~ "^/cgi-bin/" {
      cgi.assign = ("" => "")
      cgi.execute-x-only = "enable"
    }
    $HTTP["url"] =~ "^/api(/|$)" {
      proxy.server = ("" => (("host" => "127.0.0.1", "port" => ${apiPort})))
    }`,
  );
  const child = new Process("lighttpd", ["-D", "-m", modules, "-f", config]);
  await child.match(/server started/);
  await eventually(() =>
    Client.to(address).then((client) => !client.conn.close(), () => false)
  );
  return Object.assign(child, { serverAddress: address });
}

/** The upstream of both, which describes what it was asked. */
async function describe(request) {
  const { pathname, search } = new URL(request.url);
  const body = await request.text();
  if (pathname === "/api/away") return Response.redirect("http://a.test/", 307);
  if (pathname === "/api/empty") return new Response(null, { status: 204 });
  const names =
    "host cookie authorization content-type x-forwarded-for x-forwarded-host x-forwarded-proto";
  const fields = names.split(" ").map((name) => request.headers.get(name));
  return Response.json([request.method, pathname + search, fields, body], {
    headers: [["Set-Cookie", "a=1"], ["Set-Cookie", "b=2"], ["X-Own", "1"]],
  });
}

/** Variables that are not compared, and why. */
const OWN_VARIABLES = {
  SERVER_SOFTWARE: "It names the server.",
  PATH: "lighttpd passes none, so a script finds only what the shell does.",
  HTTP_CONTENT_LENGTH:
    "RFC 3875 §4.1.18 lets us leave out what CONTENT_LENGTH has.",
  REDIRECT_URI: "lighttpd sets it when it has rewritten the target.",
  REMOTE_HOST: "RFC 3875 §4.1.9 asks for it, and lighttpd leaves it out.",
};

/** RFC 3875 §4.1 makes no difference between an empty variable and none. */
function environmentOf(body, port) {
  const pairs = body.trim().split("\n").map((line) => line.split(/=(.*)/s, 2));
  const env = Object.fromEntries(
    pairs.filter(([name, value]) => value && !(name in OWN_VARIABLES)),
  );
  assert.equal(env.SERVER_PORT, String(port));
  assert.match(env.REMOTE_PORT, /^\d+$/);
  if (env.CONTENT_LENGTH === "0") delete env.CONTENT_LENGTH;
  return { ...env, SERVER_PORT: "", REMOTE_PORT: "" };
}

/** What matters of a reply. A server words its own pages, and picks its own tags. */
async function observe(address, request) {
  const etag = request.includes("ETAG") &&
    (await get(address, "/a.txt")).get("etag");
  const reply = await ask(address, request.replace("ETAG", etag)).catch(
    () => {},
  );
  if (!reply) return { status: "cut" };
  const { status, headers, body } = reply;
  const field = reply.get;
  const base = new URL(request.split(" ")[1], "http://test");
  const seen = {
    status,
    location: field("location") && new URL(field("location"), base).href,
    cookies: headers.getSetCookie(),
    challenge: field("www-authenticate"),
    own: field("x-own"),
    isPrivate: /no-store/.test(field("cache-control")),
    range: status === 206 && field("content-range"),
  };
  const isOwnPage = /^<(!DOCTYPE|\?xml)/.test(body) || status >= 300 && !body;
  if (isOwnPage || status === 204) return seen;
  return {
    ...seen,
    // We add a charset where we have checked it.
    type: field("content-type")?.split(";")[0],
    length: request.startsWith("HEAD") && field("content-length"),
    modified: field("last-modified"),
    hasTag: headers.has("etag"),
    body: body.includes("GATEWAY_INTERFACE=")
      ? environmentOf(body, address.port)
      : body,
  };
}

const nameOf = (request) =>
  request.split("\r\n\r\n")[0].replace("\r\nHost: test", "").replaceAll(
    "\r\n",
    " | ",
  );

Deno.test("lighttpd and we answer alike", withPeers, async (t) => {
  using dir = tempDir();
  for (const [name, content] of Object.entries(FILES)) {
    const path = dir.write(
      `www/${name}`,
      content,
      content.startsWith("#!") ? 0o755 : 0o644,
    );
    Deno.utimeSync(path, 1e9, 1e9 + 0.5);
  }
  for (const name in LINKS) Deno.symlinkSync(LINKS[name], dir.at("www", name));
  await using api = Deno.serve({
    hostname: "127.0.0.1",
    port: 0,
    onListen() {},
  }, describe);
  await using theirs = await lighttpd(dir, api.addr.port);
  await using ours = batteries([
    ..."http www 0 -q --no-listings --cgi --cgi-interpreter .php=php-cgi --cgi-anywhere --proxy"
      .split(" "),
    `/api=http://127.0.0.1:${api.addr.port}`,
  ], { cwd: dir.path });
  const addresses = [theirs.serverAddress, await ours.address()];
  const both = (request) =>
    Promise.all(addresses.map((address) => observe(address, request)));

  for (const request of SAME) {
    await t.step(nameOf(request), async () => {
      const [expected, actual] = await both(request);
      assert.deepEqual(actual, expected);
    });
  }
  for (const [reason, cases] of Object.entries(DIFFERENT)) {
    for (const [request, ...statuses] of cases) {
      await t.step(`${nameOf(request)} differs. ${reason}`, async () => {
        const [expected, actual] = await both(request);
        assert.deepEqual([expected.status, actual.status], statuses);
        assert.notDeepEqual(actual, expected);
      });
    }
  }
});
