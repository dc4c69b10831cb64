import assert from "node:assert/strict";
import { loads, ServerProxy } from "../../xmlrpc/mod.ts";
import { exchange } from "../support/client.js";
import { inbox, SmtpClient } from "../support/smtp.js";
import { announce, get, trackerServer, UdpPeer } from "../support/tracker.js";
import { rpcServer } from "../support/xmlrpc.js";

const GARBAGE = "\x16\x03\x01\xff\x00 not a protocol at all\r\n\r\n";

Deno.test("smtpd answers garbage with 500, and serves the next client", async () => {
  await using server = inbox();
  assert.match(await exchange(server, GARBAGE), /^220 .*\r\n500 /);
  using client = await SmtpClient.to(server);
  assert.match(await client.deliver("x\r\n"), /^250/);
});

Deno.test("xmlrpc answers garbage with 400 or a fault, and serves the next client", async () => {
  await using server = rpcServer();
  assert.match(await exchange(server, GARBAGE), /^HTTP\/1.1 400/);
  const reply =
    await (await fetch(server.url, { method: "POST", body: GARBAGE })).bytes();
  assert.throws(() => loads(reply), { faultCode: -32700 });
  using proxy = new ServerProxy(server.url);
  assert.equal(await proxy.call("add", 2, 3), 5);
});

Deno.test("the tracker answers garbage with an error, and serves the next client", async () => {
  await using server = trackerServer();
  assert.match(await exchange(server, GARBAGE), /^HTTP\/1.1 400/);
  assert.ok("failure reason" in await get(server, "/announce?\xff%%=&;"));
  using peer = await UdpPeer.to(server);
  assert.equal((await peer.ask(GARBAGE)).readUInt32BE(0), 3);
  assert.equal((await peer.announce()).leechers, 1);
  assert.equal((await announce(server, { port: 2 })).incomplete, 2);
});
