import assert from "node:assert/strict";
import { Inbox } from "../../inbox/mod.ts";
import { exchange } from "../support/client.js";
import { call, RICH, send, subjects } from "./support.js";

const PATHS = [
  "",
  "api/v1/messages",
  "api/page/list",
  "api/v1/message/latest/part/2",
  "view/latest.html",
];

async function statusFor({ webAddress: { port } }, host) {
  const head =
    `GET /api/v1/messages HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`;
  return Number(
    (await exchange({ hostname: "127.0.0.1", port }, head)).split(" ")[1],
  );
}

Deno.test("a request from another site's page gets 403, but a link may open the page", async () => {
  await using inbox = new Inbox();
  await send(inbox, RICH);
  const foreign = [
    { origin: "http://other.test" },
    { origin: "http://127.0.0.1:1" },
    { origin: "null" },
    { referer: "http://other.test/page" },
    { "sec-fetch-site": "cross-site" },
    { "sec-fetch-site": "same-site", "sec-fetch-dest": "iframe" },
  ];
  for (const headers of foreign) {
    for (const path of PATHS) {
      assert.equal((await call(inbox, path, { headers })).status, 403);
    }
    assert.equal(
      (await call(inbox, "api/v1/messages", { method: "DELETE", headers }))
        .status,
      403,
    );
  }
  assert.equal((await subjects(inbox)).length, 1);
  const statuses = (headers) =>
    Promise.all(
      PATHS.map(async (path) => (await call(inbox, path, { headers })).status),
    );
  const link = {
    "sec-fetch-site": "cross-site",
    "sec-fetch-dest": "document",
    "sec-fetch-user": "?1",
  };
  assert.deepEqual(await statuses(link), [200, 403, 403, 403, 403]);
  assert.deepEqual(await statuses({ origin: new URL(inbox.url).origin }), [
    200,
    200,
    200,
    200,
    200,
  ]);
});

Deno.test("on loopback a foreign Host gets 403, unless it is allowed", async () => {
  await using inbox = new Inbox();
  for (
    const host of [
      "localhost",
      "LOCALHOST:80",
      "mail.localhost",
      "127.0.0.1:1",
      "[::1]:1",
    ]
  ) {
    assert.equal(await statusFor(inbox, host), 200, host);
  }
  for (
    const host of [
      "mail.test",
      "localhost.test",
      "127.0.0.1.test",
      "notlocalhost",
    ]
  ) {
    assert.equal(await statusFor(inbox, host), 403, host);
  }
  const mounted = await inbox.fetch(
    new Request("http://mail.test/x/", { headers: { host: "mail.test" } }),
  );
  assert.match(
    await mounted.text(),
    /"mail.test" is not allowed.*allowedHosts/,
  );
  await using named = new Inbox({ port: 0 }, { allowedHosts: ["Mail.test"] });
  assert.deepEqual([
    await statusFor(named, "mail.test:80"),
    await statusFor(named, "other.test"),
  ], [200, 403]);
});

Deno.test("on every address, any Host is answered", async () => {
  await using inbox = new Inbox({ port: 0 }, {
    webAddress: { hostname: "0.0.0.0", port: 0 },
  });
  assert.equal(await statusFor(inbox, "mail.test"), 200);
});

Deno.test("uiAuth guards the page and the API, mounted too, but not the probes", async () => {
  await using inbox = new Inbox({ port: 0 }, {
    uiAuth: { username: "me", password: "a:b" },
  });
  await send(inbox, RICH);
  const as = (login) => ({
    headers: { authorization: `Basic ${btoa(login)}` },
  });
  for (const path of PATHS) {
    const { status, headers } = await call(inbox, path);
    assert.deepEqual([status, headers.has("www-authenticate")], [401, true]);
    assert.equal((await call(inbox, path, as("me:a"))).status, 401);
    assert.equal((await call(inbox, path, as("me:a:b"))).status, 200);
    assert.equal(
      (await inbox.fetch(new Request(`http://localhost/livez/${path}`))).status,
      401,
    );
  }
  for (const path of ["livez", "readyz"]) {
    assert.equal((await call(inbox, path)).status, 200);
  }
});

Deno.test("whatever holds a mail's content is sandboxed, and loads nothing", async () => {
  await using inbox = new Inbox();
  await send(inbox, RICH);
  const ofMessage = ["", "/raw", "/headers", "/part/2", "/part/3"].map((it) =>
    `api/v1/message/latest${it}`
  );
  for (
    const path of [
      ...ofMessage,
      "view/latest.txt",
      "view/latest.html",
      "view/latest.html?embed=1",
    ]
  ) {
    const { headers } = await call(inbox, path);
    assert.match(
      headers.get("content-security-policy"),
      /^sandbox.*default-src 'none'/,
    );
    assert.doesNotMatch(
      headers.get("content-security-policy"),
      /script|http|\*/,
    );
    assert.equal(headers.get("x-content-type-options"), "nosniff");
  }
});

Deno.test("the probes answer to any Host", async () => {
  await using inbox = new Inbox({ port: 0 }, { allowedHosts: ["mail.test"] });
  const statuses = [];
  for (const path of ["livez", "readyz", "api/v1/info"]) {
    const headers = { host: "pod.test:8025" };
    statuses.push(
      (await inbox.fetch(new Request(inbox.url + path, { headers }))).status,
    );
  }
  assert.deepEqual(statuses, [200, 200, 403]);
});

Deno.test("a page at an allowed host is our own, whatever Host a proxy writes", async () => {
  await using inbox = new Inbox({ port: 0 }, {
    allowedHosts: ["Mail.test", "one.test:81"],
  });
  const cases = {
    "http://mail.test": 200,
    "https://mail.test:8443": 200,
    "http://one.test:81": 200,
    "http://one.test:82": 403,
    "http://mail.test.other.test": 403,
    "null": 403,
  };
  for (const [origin, status] of Object.entries(cases)) {
    const init = { method: "DELETE", headers: { origin } };
    assert.equal(
      (await call(inbox, "api/v1/messages", init)).status,
      status,
      origin,
    );
  }
});

Deno.test("apiCors opens the API to the origins that it names, and the login stays", async () => {
  const uiAuth = { username: "me", password: "x" };
  const apiCors = ["http://app.test:3000/", "Bare.test"];
  await using inbox = new Inbox({ port: 0 }, { apiCors, uiAuth });
  await using open = new Inbox({ port: 0 }, { apiCors: ["*"] });
  const ask = async (
    target,
    origin,
    method,
    more,
    path = "api/v1/messages",
  ) => {
    const { status, headers } = await call(target, path, {
      method,
      headers: { origin, "sec-fetch-site": "cross-site", ...more },
    });
    const allowed = (name) => headers.get(`access-control-allow-${name}`);
    return [status, allowed("origin"), allowed("credentials")];
  };
  const login = { authorization: `Basic ${btoa("me:x")}` };
  for (const origin of ["http://app.test:3000", "https://bare.test"]) {
    assert.deepEqual(await ask(inbox, origin, "OPTIONS"), [
      200,
      origin,
      "true",
    ]);
    assert.deepEqual(await ask(inbox, origin, "GET"), [401, origin, "true"]);
    assert.deepEqual(await ask(inbox, origin, "PUT", login), [
      200,
      origin,
      "true",
    ]);
    assert.deepEqual(await ask(inbox, origin, "GET", login, ""), [
      403,
      null,
      null,
    ]);
  }
  for (const origin of ["http://app.test", "https://app.test:3000", "null"]) {
    assert.deepEqual(await ask(inbox, origin, "GET", login), [403, null, null]);
  }
  assert.deepEqual(await ask(open, "http://any.test", "GET"), [200, "*", null]);
  for (const origin of ["", "*.test", "http://a.test/path"]) {
    assert.throws(
      () => new Inbox({ port: 0 }, { apiCors: [origin] }),
      /Invalid origin/,
    );
  }
});
