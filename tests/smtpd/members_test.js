// What a subclass may do with the names of members, and what an option may not.
import assert from "node:assert/strict";
import {
  DebuggingServer,
  MaildirServer,
  PureProxy,
  SMTPChannel,
  SMTPServer,
} from "../../smtpd/mod.ts";
import { captureConsole } from "../support/fixtures.js";
import { inbox, proxyTo, SmtpClient } from "../support/smtp.js";

const NAMES = [
  "adopt",
  "channelMap",
  "closeWrite",
  "drain",
  "keepsIncomingData",
  "outputSize",
  "processMessageStream",
  "replaceCertificate",
  "waitUntil",
  "whenClosed",
];

Deno.test("a server and its channel may have members named like later ones", async () => {
  for (const own of ["mine", () => assert.fail("The library called it")]) {
    // A function of a hook's name is that hook.
    const names = NAMES.filter((name) =>
      own === "mine" || !/^(keeps|process)/.test(name)
    );
    const members = Object.fromEntries(names.map((name) => [name, own]));
    class Channel extends SMTPChannel {
      done = Object.defineProperties(
        this,
        Object.getOwnPropertyDescriptors(members),
      );
    }
    class Proxy extends PureProxy {
      channelClass = Channel;
      done = Object.defineProperties(
        this,
        Object.getOwnPropertyDescriptors(members),
      );
    }
    await using upstream = inbox();
    await using proxy = proxyTo(upstream, { Proxy, keepReceivedData: false });
    using client = await SmtpClient.to(proxy);
    assert.match(await client.deliver("x\r\n".repeat(100_000)), /^250/);
    assert.deepEqual([upstream.mail.all.length, proxy.errors.all], [1, []]);
  }
});

Deno.test("keepReceivedData says whether a channel holds the last message", async () => {
  class Own extends SMTPChannel {}
  const cases = [[SMTPChannel, true, "old"], [Own, undefined, "old"], [
    Own,
    false,
    "",
  ]];
  for (const [channelClass, keepReceivedData, kept] of cases) {
    let channel;
    const verifyConnection = (given) => void (channel = given);
    await using server = inbox({
      keepReceivedData,
      hooks: { channelClass, verifyConnection },
    });
    using client = await SmtpClient.to(server);
    await client.deliver("old\r\n");
    assert.equal(channel.receivedData, kept);
  }
});

Deno.test("a misplaced protection throws, and another stray option warns", async () => {
  const remoteAddress = { port: 1 };
  const open = (Server, options) =>
    new Server({ port: 0 }, { map: new Map(), ...options });
  assert.throws(() => open(SMTPServer, { requireTLS: true }), /requireTls/);
  assert.throws(() => open(DebuggingServer, { relayFrom: ["::1"] }), /proxy/);
  assert.throws(
    () => open(PureProxy, { remoteAddress, remoteTLS: "starttls" }),
    /remoteTls/,
  );
  assert.throws(() => open(MaildirServer, { directory: 1 }), /directory/);
  using warnings = captureConsole();
  await using _ = open(PureProxy, {
    remoteAddress,
    lists: [],
    maxLineLength: 9,
    ownName: 1,
  });
  assert.deepEqual(
    warnings.all.map((line) => /lists|maxLineLength/.exec(line)?.[0]).sort(),
    ["lists", "maxLineLength"],
  );
});

Deno.test("each duration takes Infinity and very large values", async () => {
  for (const ms of [Infinity, 2 ** 31, 2 ** 53]) {
    const gate = Promise.withResolvers();
    const processMessage = async () => {
      await gate.promise;
      await new Promise((resolve) => setTimeout(resolve, 30));
    };
    await using upstream = inbox({ hooks: { processMessage } });
    const options = { relayTimeout: ms, drainTimeout: ms, readTimeout: ms };
    await using proxy = proxyTo(upstream, options);
    using client = await SmtpClient.to(proxy);
    await client.begin();
    await proxy.shutdown();
    gate.resolve();
    assert.match(await client.ask("."), /^250/);
  }
});
