// The file and CGI servers with PHP, behind nginx, and in Chromium.
import assert from "node:assert/strict";
import { chromium } from "playwright-core";
import {
  CGIHTTPRequestHandler,
  HTTPServer,
  SimpleHTTPRequestHandler,
  ThreadingHTTPServer,
} from "../../http_server/mod.ts";
import { start } from "../http_server/servers.js";
import { get, urlOf } from "../http_server/wire.js";
import { bytes, Client } from "../support/client.js";
import { eventually, freePort, serve, tempDir } from "../support/fixtures.js";
import { batteries, has, Process, run } from "../support/process.js";

const withPhp = { ignore: !has("php-cgi", "-v") };
const withNginx = { ignore: !has("nginx", "-v") };
const withChromium = { ignore: !has("chromium", "--version") };

const LOGIN = `<?php
session_save_path(dirname($_SERVER["DOCUMENT_ROOT"]));
session_start();
if (($_POST["password"] ?? "") === "sésame") {
  session_regenerate_id(true);
  $_SESSION["user"] = $_POST["user"] . ":" . $_FILES["photo"]["size"];
  header("Location: /cgi-bin/login.php/home");
} else {
  echo $_SESSION["user"] ?? "nobody", " at ", $_SERVER["PHP_SELF"];
}`;

Deno.test("php-cgi handles a login form with a session", withPhp, async () => {
  using dir = tempDir({ "www/cgi-bin/login.php": LOGIN });
  await using command = batteries(
    "http www 0 --cgi --cgi-interpreter .php=php-cgi".split(" "),
    { cwd: dir.path },
  );
  const { port } = await command.address();
  const url = `http://127.0.0.1:${port}/cgi-bin/login.php`;
  assert.equal(
    await (await fetch(`${url}?-s`)).text(),
    "nobody at /cgi-bin/login.php",
  );

  const body = new FormData();
  body.set("user", "zoë");
  body.set("password", "sésame");
  body.set("photo", new File([new Uint8Array(300_000)], "a.png"));
  const posted = await fetch(url, { method: "POST", body, redirect: "manual" });
  await posted.body.cancel();
  assert.equal(posted.status, 302);
  const [cookie] = posted.headers.getSetCookie().at(-1).split(";");
  const home = await fetch(new URL(posted.headers.get("location"), url), {
    headers: { cookie },
  });
  assert.equal(await home.text(), "zoë:300000 at /cgi-bin/login.php/home");
});

/** Runs nginx on loopback, with the server under /files/. */
async function nginx(dir, server) {
  const address = { hostname: "127.0.0.1", port: freePort() };
  const temps = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((kind) => `${kind}_temp_path ${dir.at(kind)};`);
  const config = dir.write(
    "nginx.conf",
    `daemon off; master_process off; pid ${dir.at("pid")}; events {}
    http {
      access_log off; ${temps.join(" ")} client_max_body_size 0;
      upstream ours { server 127.0.0.1:${server.serverPort}; keepalive 2; }
      server {
        listen 127.0.0.1:${address.port};
        location /files/ {
          proxy_pass http://ours/;
          proxy_http_version 1.1;
          proxy_set_header Connection "";
        }
      }
    }`,
  );
  const child = new Process("nginx", [
    "-e",
    "stderr",
    "-p",
    dir.path,
    "-c",
    config,
  ]);
  await eventually(() =>
    Client.to(address).then((client) => !client.conn.close(), () => false)
  );
  return Object.assign(child, {
    url: `http://127.0.0.1:${address.port}/files/`,
  });
}

Deno.test(
  "behind nginx, redirects and links stay under the prefix",
  withNginx,
  async () => {
    using dir = tempDir({ "www/sub/a b/c.txt": "c" });
    await using server = start(CGIHTTPRequestHandler, {
      directory: dir.at("www"),
    });
    await using proxy = await nginx(dir, server);
    const listing = await fetch(`${proxy.url}sub/a b?q`);
    assert.equal(listing.url, `${proxy.url}sub/a%20b/?q`);
    const links = [...(await listing.text()).matchAll(/href="([^"]*)"/g)]
      .map(([, href]) => new URL(href, listing.url).href);
    assert.deepEqual(
      links,
      ["", "sub/", "sub/", "sub/a%20b/c.txt"].map((path) => proxy.url + path),
    );

    // nginx reuses its connection to us, unless it is told of the close.
    for (const size of [2_000_000, 10, 2_000_000]) {
      const refused = await fetch(links[3], {
        method: "POST",
        body: new Uint8Array(size),
      });
      await refused.body.cancel();
      assert.equal(refused.status, 405);
      assert.equal(await (await fetch(links[3])).text(), "c");
    }
  },
);

const LOOPBACK_ONLY = [
  "--disable-background-networking",
  "--disable-component-update",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/** The page's markup once it has loaded. */
function render(dir, url) {
  return run("chromium", [
    "--headless",
    "--no-sandbox",
    "--disable-gpu",
    ...LOOPBACK_ONLY,
    `--user-data-dir=${dir.at("profile")}`,
    "--dump-dom",
    url,
  ], { signal: AbortSignal.timeout(120_000) });
}

for (const Server of [HTTPServer, ThreadingHTTPServer]) {
  Deno.test(
    `Chromium loads 60 assets, a Shift_JIS page and a source file from ${Server.name}`,
    withChromium,
    async () => {
      const names = Array.from({ length: 60 }, (_, i) => `${i}.js`);
      using dir = tempDir({
        "www/index.html": bytes(
          '<meta charset="shift_jis"><p>\x93\xfa\x96\x7b\x8c\xea</p><title></title>' +
            names.map((name) => `<script src="${name}"></script>`).join(""),
        ),
        "www/a.ts": "let é: number;",
      });
      for (const name of names) {
        dir.write(`www/${name}`, 'document.title += "x";');
      }
      class Handler extends SimpleHTTPRequestHandler {
        directory = dir.at("www");
      }
      // No timeout ends an idle connection, so one that held others up would hang.
      const options = { keepAliveTimeout: 0, headTimeout: 0, quiet: true };
      await using server = serve(new Server({ port: 0 }, Handler, options));
      assert.match(
        await render(dir, urlOf(server)),
        /<p>日本語<\/p><title>x{60}</,
      );
      assert.match(await render(dir, urlOf(server, "/a.ts")), /let é: number;/);
    },
  );
}

const APP = `
const { pathname } = location;
const user = await (await fetch("/api/user", { method: "POST", body: "zoë" })).text();
const socket = new WebSocket("/api/socket");
socket.onopen = () => socket.send("ping");
const { data } = await new Promise((resolve) => socket.onmessage = resolve);
document.body.innerHTML = \`<p>\${[pathname, user, data, crossOriginIsolated]}</p>\`;`;

Deno.test(
  "Chromium loads a single-page app through --spa --headers --proxy",
  withChromium,
  async () => {
    using dir = tempDir({
      "index.html": '<script type="module" src="/assets/app.1f2e.js"></script>',
      "assets/app.1f2e.js": APP,
      "blog/photo.png": "",
      "_headers": `/*
      Cross-Origin-Opener-Policy: same-origin
      Cross-Origin-Embedder-Policy: require-corp
    /assets/*
      Cache-Control: max-age=31536000, immutable`,
    });
    await using api = Deno.serve({
      hostname: "127.0.0.1",
      port: 0,
      onListen() {},
    }, async (request) => {
      if (request.method === "POST") return new Response(await request.text());
      const { socket, response } = Deno.upgradeWebSocket(request);
      socket.onmessage = ({ data }) => socket.send(`${data} pong`);
      return response;
    });
    await using command = batteries([
      ..."http 0 --spa --headers _headers --proxy".split(" "),
      `/api=http://127.0.0.1:${api.addr.port}`,
    ], { cwd: dir.path });
    const { port } = await command.address();
    await using browser = await chromium.launch({
      executablePath: (await run("sh", ["-c", "command -v chromium"])).trim(),
      args: LOOPBACK_ONLY,
    });
    const page = await browser.newPage();
    for (const path of ["/blog", "/pkg/@a%2Fb"]) {
      await page.goto(`http://127.0.0.1:${port}${path}`);
      assert.equal(await page.textContent("p"), `${path},zoë,ping pong,true`);
    }
    await browser.close();
    const { stderr } = await command.stop();
    assert.equal(stderr.match(/GET \/assets/g).length, 1);
  },
);

Deno.test("curl's slow upload reaches a script that has redirected already", {
  ignore: !has("curl", "--version"),
}, async () => {
  using dir = tempDir({
    "cgi-bin/save":
      "#!/bin/sh\nprintf 'Status: 303\\nLocation: /\\n\\n'; wc -c > ../size",
    "upload": new Uint8Array(1_500_000),
  });
  await using server = start(CGIHTTPRequestHandler, { directory: dir.path });
  const args =
    "-q -sS --noproxy * --limit-rate 1M -w %{http_code} --data-binary @upload"
      .split(" ");
  assert.equal(
    await run("curl", [...args, urlOf(server, "/cgi-bin/save")], {
      cwd: dir.path,
    }),
    "303",
  );
  assert.equal(Number(dir.read("size")), 1_500_000);
});

Deno.test(
  "PHP runs a whole folder behind a front controller, and its session stays private",
  withPhp,
  async () => {
    using dir = tempDir({
      "www/index.php":
        `<?php session_save_path(dirname(__DIR__)); session_start(); echo $_SERVER["REQUEST_URI"];`,
      "www/a.css": "p{}",
    });
    await using command = batteries([
      ..."http www 0 --cgi --cgi-interpreter .php=php-cgi --cgi-anywhere --front-controller index.php -H"
        .split(" "),
      "Cache-Control: public, max-age=86400",
    ], { cwd: dir.path });
    const address = await command.address();
    for (
      const [path, body, caching] of [
        ["/posts/1?a", "/posts/1?a", /^no-store/],
        ["/a.css", "p{}", /^public/],
      ]
    ) {
      const reply = await get(address, path);
      assert.equal(reply.body, body);
      assert.match(reply.get("cache-control"), caching);
    }
  },
);
