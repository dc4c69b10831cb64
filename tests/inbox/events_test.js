import assert from "node:assert/strict";
import { once } from "node:events";
import { Inbox } from "../../inbox/mod.ts";
import { Client } from "../support/client.js";
import { Events, tempDir } from "../support/fixtures.js";
import { call, listed, send } from "./support.js";

async function listen(url) {
  const socket = new WebSocket(`${url}api/events`);
  const [events, stats] = [new Events(), new Events()];
  socket.onmessage = ({ data }) => {
    const { Type, Data } = JSON.parse(data);
    if (Type === "stats") stats.push(Data);
    else events.push([Type, Data]);
  };
  await once(socket, "open");
  return { events, stats, closed: once(socket, "close") };
}

Deno.test("the WebSocket tells of each change, another program's too", async () => {
  using dir = tempDir();
  await using inbox = new Inbox({ port: 0 }, { maildir: dir.path });
  const { events, stats, closed } = await listen(inbox.url);
  await send(inbox, "Subject: a\nX-Tags: t\n");
  const [summary] = await listed(inbox);
  const { ID } = summary;
  assert.deepEqual(await events.next(), ["new", summary]);
  assert.equal((await stats.next()).Unread, 1);
  const steps = [
    ["PUT", "messages", { Read: true }, ["update", { ID, Read: true }]],
    ["PUT", "tags", { IDs: [ID], Tags: ["u"] }, ["update", {
      ID,
      Tags: ["u"],
    }]],
    ["DELETE", "messages", { IDs: [ID] }, ["delete", { ID }]],
    ["DELETE", "messages", {}, ["truncate", null]],
  ];
  for (const [method, path, body, event] of steps) {
    await call(inbox, `api/v1/${path}`, { method, body });
    assert.deepEqual(await events.next(), event);
  }
  Deno.renameSync(dir.write("tmp/b", "Subject: b\n"), dir.at("new/b"));
  assert.equal((await events.next())[1].Subject, "b");
  await inbox.shutdown();
  assert.equal((await closed)[0].code, 1001);
});

Deno.test("the WebSocket works under Deno.serve, and closes when the inbox stops", async () => {
  await using inbox = new Inbox({ port: 0 }, { webAddress: null });
  await using app = Deno.serve({
    hostname: "127.0.0.1",
    port: 0,
    onListen() {},
  }, inbox.fetch);
  const url = `http://127.0.0.1:${app.addr.port}/mail/`;
  assert.equal((await call({ url }, "api/events")).status, 400);
  const { events, closed } = await listen(url);
  await send(inbox, "Subject: a\n");
  assert.equal((await events.next())[1].Subject, "a");
  await inbox.shutdown();
  assert.equal((await closed)[0].code, 1001);
});

Deno.test("the WebSocket has the API's checks of host, origin and login", async () => {
  await using inbox = new Inbox({ port: 0 }, {
    uiAuth: { username: "me", password: "x" },
    apiCors: ["http://app.test"],
  });
  const sound = {
    Host: "localhost",
    Upgrade: "websocket",
    Connection: "Upgrade",
    "Sec-WebSocket-Key": btoa("sixteen letters!"),
    "Sec-WebSocket-Version": 13,
    Authorization: `Basic ${btoa("me:x")}`,
  };
  const cases = [
    [{}, 101],
    [{ Origin: "http://localhost" }, 101],
    [{ Origin: "http://app.test" }, 101],
    [{ Origin: "http://other.test" }, 403],
    [{ Host: "other.test" }, 403],
    [{ Authorization: "" }, 401],
    [{ "Sec-WebSocket-Version": 8 }, /^\S+ 426.*sec-websocket-version: 13/is],
  ];
  for (const [fields, expected] of cases) {
    using client = await Client.to(inbox.webAddress);
    const lines = Object.entries({ ...sound, ...fields }).map((it) =>
      `${it.join(": ")}\r\n`
    );
    await client.send(`GET /api/events HTTP/1.1\r\n${lines.join("")}\r\n`);
    assert.match(
      await client.until("\r\n\r\n"),
      expected.test ? expected : RegExp(`^\\S+ ${expected}`),
    );
  }
});
