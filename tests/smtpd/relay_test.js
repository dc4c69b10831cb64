// A proxy in front of a provider: TLS, logins, refusals, slow senders and DSN.
import assert from "node:assert/strict";
import { PureProxy, SMTPChannel } from "../../smtpd/mod.ts";
import { issue, makeCertificate } from "../support/certificate.js";
import { text } from "../support/client.js";
import { Events } from "../support/fixtures.js";
import { inbox, proxyTo, SmtpClient } from "../support/smtp.js";

const tls = await makeCertificate();
const remoteCaCerts = [tls.cert];
const remoteAuth = { username: "ada", password: "pässword" };
const authenticate = ({ username, password }) =>
  username === "ada" && password === "pässword";
const LARGE = `.${"x".repeat(900)}\r\n`.repeat(2000);
const LARGE_WIRE = LARGE.replaceAll(".", "..");

/** A channel that rewrites what it says. */
const saying = (from, to) =>
  class extends SMTPChannel {
    push(data) {
      super.push(data.replace(from, to));
    }
  };

/** The reply to a recipient, and the proxy's errors. */
async function offer(upstream, options) {
  await using proxy = proxyTo(upstream, options);
  using client = await SmtpClient.to(proxy);
  await client.ask("MAIL FROM:<>");
  const reply = await client.ask("RCPT TO:<a@test>");
  return [reply, ...proxy.errors.all.map(({ error }) => error.message)].join();
}

Deno.test("a proxy logs in over STARTTLS or implicit TLS, by PLAIN or LOGIN", async () => {
  const cases = [
    [{ starttls: tls }, undefined, "AUTH PLAIN LOGIN"],
    [{ starttls: tls }, "starttls", "AUTH LOGIN"],
    [{ tls }, "implicit", "AUTH=LOGIN"],
  ];
  for (const [options, remoteTls, offered] of cases) {
    const channelClass = saying("AUTH PLAIN LOGIN", offered);
    await using upstream = inbox({
      ...options,
      requireTls: true,
      requireAuth: true,
      hooks: { authenticate, channelClass },
    });
    const all = { remoteTls, remoteAuth, remoteCaCerts };
    await using proxy = proxyTo(upstream, all);
    using client = await SmtpClient.to(proxy);
    assert.match(await client.deliver(LARGE_WIRE), /^250/);
    const { user, secure, data } = upstream.mail.all[0];
    assert.deepEqual([user, secure], ["ada", true]);
    assert.ok(text(data).endsWith(`0\r\n\r\n${LARGE}`));
  }
});

Deno.test("an untrusted certificate, missing TLS or a wrong password is a 451", async () => {
  const wrong = { username: "ada", password: "hunter2" };
  const cases = [
    [{ starttls: tls }, { remoteAuth }, /certificate/],
    [{ tls }, { remoteTls: "implicit" }, /certificate/],
    [{}, { remoteTls: "starttls" }, /does not offer STARTTLS/],
    [{}, { remoteAuth: wrong }, /535/],
    [{ starttls: tls, requireTls: true }, {}, /530.*STARTTLS/],
    [{ requireAuth: true }, {}, /530.*Log in/],
  ];
  for (const [options, proxyOptions, cause] of cases) {
    await using upstream = inbox({ ...options, hooks: { authenticate } });
    const outcome = await offer(upstream, proxyOptions);
    assert.match(outcome, /^451 .*,Cannot relay/);
    assert.match(outcome, cause);
    assert.doesNotMatch(outcome, /hunter2/);
  }
});

Deno.test("a password goes to another machine in the clear only on request", async () => {
  const logins = [];
  await using upstream = inbox({
    hooks: { authenticate: (login) => logins.push(login) > 0 },
  });
  // The socket is on loopback, and only claims to lead elsewhere.
  const { connect } = Deno;
  Deno.connect = async (options) =>
    Object.defineProperty(await connect(options), "remoteAddr", {
      value: { transport: "tcp", hostname: "192.0.2.1", port: 25 },
    });
  try {
    assert.match(await offer(upstream, { remoteAuth }), /^451 .*no TLS/);
    assert.deepEqual(logins, []);
    const options = { remoteAuth, allowInsecureRemoteAuth: true };
    assert.match(await offer(upstream, options), /^250/);
  } finally {
    Deno.connect = connect;
  }
});

Deno.test("a refusal of the proxy is a 451, and one of an address is passed on", async () => {
  const ofProxy = [
    "530 5.7.0 Authentication required",
    "554 5.7.1 <a@test>: Relay access denied",
    "454 4.7.1 <a@test>: Relay access denied",
    "550 5.0.0 relay not permitted",
    "553 5.0.0 Relaying disallowed as b@test",
    "554 5.7.1 <unknown[127.0.0.1]>: Client host rejected: Access denied",
    "504 5.5.2 <x>: Helo command rejected: need fully-qualified hostname",
    "553 5.7.1 <b@test>: Sender address rejected: not logged in",
    "550 5.7.57 Anonymous mail is off",
  ];
  const ofAddress = [
    "550 5.1.1 <authentication@test>: User unknown",
    "504 5.5.2 <a>: Recipient address rejected: need fully-qualified address",
    "452 4.2.2 Over quota",
  ];
  for (const hook of ["verifySender", "verifyRecipient"]) {
    for (const reply of [...ofProxy, ...ofAddress]) {
      await using upstream = inbox({ hooks: { [hook]: () => reply } });
      const outcome = await offer(upstream);
      if (ofAddress.includes(reply)) assert.equal(outcome, reply);
      else assert.ok(outcome.startsWith("451") && outcome.includes(reply));
    }
  }
  await using upstream = inbox({ hooks: { processMessage: () => ofProxy[0] } });
  await using proxy = proxyTo(upstream);
  using client = await SmtpClient.to(proxy);
  assert.match(await client.deliver(""), /^451/);
  assert.match(proxy.errors.all[0].error.message, /530/);
});

Deno.test("options of a relay that can't work are refused", () => {
  const open = (options) => () =>
    new PureProxy({ port: 0 }, { remoteAddress: { port: 1 }, ...options });
  assert.throws(open({ remoteTls: true }), /remoteTls/);
  assert.throws(open({ remoteAuth: { user: "a", pass: "b" } }), /username/);
  assert.throws(open({ remoteCaCerts: ["ca.pem"] }), /PEM/);
  const remoteAddress = { path: "socket" };
  assert.throws(open({ remoteAddress, remoteTls: "starttls" }), /Unix/);
});

/** An upstream that shows its channels, and when it has part of a message. */
function watchedUpstream() {
  const [channels, pieces] = [new Events(), new Events()];
  const channelClass = class extends SMTPChannel {
    size = 0;
    collectIncomingData(data) {
      this.size += data.length;
      if (this.smtpState === "DATA") pieces.push(this);
      super.collectIncomingData(data);
    }
  };
  const verifyConnection = (channel) => void channels.push(channel);
  const server = inbox({ hooks: { channelClass, verifyConnection } });
  return Object.assign(server, { channels, pieces });
}

/** Ends an upstream's connection. A round trip to the proxy then lets it see that. */
async function hangUp(channel, farewell, proxy) {
  if (farewell) channel.push(farewell);
  await channel.conn.closeWrite();
  channel.close();
  using _ = await SmtpClient.to(proxy);
}

for (const farewell of ["421 Timeout", "554 Too slow", undefined]) {
  Deno.test(`a slow sender's mail arrives though the upstream left with ${farewell}`, async () => {
    await using upstream = watchedUpstream();
    await using proxy = proxyTo(upstream);
    using client = await SmtpClient.to(proxy);
    await client.codes("MAIL FROM:<>", "RCPT TO:<a@test>");
    await hangUp(await upstream.channels.next(), farewell, proxy);
    assert.deepEqual(await client.codes("RCPT TO:<b@test>"), [250]);
    await hangUp(await upstream.channels.next(), farewell, proxy);
    await client.ask("DATA");
    await client.send(LARGE_WIRE);
    await hangUp(await upstream.pieces.next(), farewell, proxy);
    assert.match(await client.ask(`${LARGE_WIRE}.`), /^250/);
    assert.equal(upstream.mail.all.length, 1);
    const { rcptTos, data } = upstream.mail.all[0];
    assert.deepEqual(rcptTos, ["a@test", "b@test"]);
    assert.ok(text(data).endsWith(`0\r\n\r\n${LARGE}${LARGE}`));
    assert.deepEqual(proxy.errors.all, []);
  });
}

Deno.test("slow senders' mail arrives though memory has no room for its copies", async () => {
  await using upstream = watchedUpstream();
  await using proxy = proxyTo(upstream, { maxBufferedSize: LARGE.length / 2 });
  using first = await SmtpClient.to(proxy);
  using second = await SmtpClient.to(proxy);
  for (const client of [first, second]) {
    await client.begin();
    await client.send(LARGE_WIRE);
    const channel = await upstream.channels.next();
    while (channel.size < LARGE.length * 0.9) {
      await upstream.pieces.next();
    }
    await hangUp(channel, "421 Timeout", proxy);
  }
  for (const client of [first, second]) {
    assert.match(await client.ask(`${LARGE_WIRE}.`), /^250/);
    const { data } = await upstream.mail.next();
    assert.ok(text(data).endsWith(`0\r\n\r\n${LARGE}${LARGE}`));
  }
  assert.deepEqual(proxy.errors.all, []);
});

Deno.test(
  "a message that can't be sent again is a 451, and an early 552 is passed on",
  {
    permissions: { net: true },
  },
  async () => {
    for (const [farewell, code] of [["421 Timeout", 451], ["552 Large", 552]]) {
      await using upstream = watchedUpstream();
      await using proxy = proxyTo(upstream, { maxBufferedSize: 1 });
      using client = await SmtpClient.to(proxy);
      await client.begin();
      await client.send(LARGE_WIRE);
      await hangUp(await upstream.pieces.next(), farewell, proxy);
      assert.equal(parseInt(await client.ask(`${LARGE_WIRE}.`)), code);
      assert.deepEqual(upstream.mail.all, []);
    }
  },
);

Deno.test("a streamed message that is cut off or too large does not arrive", async () => {
  await using upstream = watchedUpstream();
  await using proxy = proxyTo(upstream, { dataSizeLimit: LARGE.length });
  using client = await SmtpClient.to(proxy);
  assert.match(await client.deliver(`${LARGE_WIRE}\r\n`), /^552/);
  await (await upstream.channels.next()).whenClosed();
  await client.begin();
  await client.send(LARGE_WIRE);
  await client.conn.closeWrite();
  await (await upstream.channels.next()).whenClosed();
  assert.deepEqual([upstream.mail.all, proxy.errors.all], [[], []]);
});

Deno.test("a proxy confirms a delivery where the upstream has no DSN", async () => {
  const send = async (upstream, sender) => {
    await using proxy = proxyTo(upstream, { enableDSN: true });
    using client = await SmtpClient.to(proxy);
    const codes = await client.codes(
      `MAIL FROM:<${sender}> ENVID=a+2Bb+0D+0Ac`,
      "RCPT TO:<a@test> NOTIFY=success,failure ORCPT=rfc822;A@test",
      "RCPT TO:<b@test> NOTIFY=FAILURE",
      "DATA",
      "Subject: hi\r\n\r\nsecret\r\n.",
    );
    assert.equal(codes.at(-1), 250);
    return proxy.errors.all.map(({ error }) => error.message);
  };
  await using plain = inbox();
  await send(plain, "from@test");
  const { mailFrom, rcptTos, data } = plain.mail.all[1];
  assert.deepEqual([mailFrom, rcptTos], ["", ["from@test"]]);
  assert.ok(
    text(data).includes(
      "Original-Envelope-Id: a+b+0D+0Ac\r\nReporting-MTA: dns; relay.test\r\n\r\n" +
        "Original-Recipient: rfc822;A@test\r\nFinal-Recipient: rfc822; a@test\r\n" +
        "Action: relayed\r\nStatus: 2.0.0\r\n\r\n--",
    ),
  );
  assert.match(text(data), /Subject: hi/);
  assert.doesNotMatch(text(data), /secret|b@test/);
  await send(plain, "");
  assert.equal(plain.mail.all.length, 3);
  plain.verifySender = (address) => address !== "";
  assert.match(
    (await send(plain, "from@test"))[0],
    /Cannot notify <from@test>/,
  );

  await using capable = inbox({ enableDSN: true });
  await send(capable, "from@test");
  assert.equal(capable.mail.all.length, 1);
});

Deno.test("a subclass may offer a message again after a refusal", async () => {
  const verdicts = ["451 4.3.0 Later", "250 2.0.0 Taken"];
  const processMessage = () => verdicts.shift();
  await using upstream = inbox({ hooks: { processMessage } });
  class Insistent extends PureProxy {
    async processMessage(envelope) {
      await super.processMessage(envelope);
      return super.processMessage(envelope);
    }
  }
  await using proxy = proxyTo(upstream, { Proxy: Insistent });
  using client = await SmtpClient.to(proxy);
  assert.match(await client.deliver("x\r\n"), /^250 2.0.0 Taken/);
});

Deno.test("a failed handshake says what to change", async () => {
  const own = await issue("localhost", { isCa: true });
  const remoteTls = "implicit";
  await using plain = inbox();
  assert.match(
    await offer(plain, { remoteTls }),
    /may not speak TLS from the first byte/,
  );
  await using upstream = inbox({ tls: own });
  const named = { remoteTls, remoteName: "localhost" };
  assert.match(await offer(upstream, named), /^451 .*--remote-ca/);
  const trusting = { ...named, remoteCaCerts: [own.cert] };
  assert.match(await offer(upstream, trusting), /^250/);
  assert.match(
    await offer(upstream, { ...trusting, remoteName: "other.test" }),
    /^451/,
  );
});
