import assert from "node:assert/strict";
import * as fc from "fast-check";
import { SMTPChannel } from "../../smtpd/mod.ts";
import { Stuffing } from "../../smtpd/_stuffing.ts";
import { bytes, text } from "../support/client.js";
import { SEEDED, sourceOf, split } from "../support/fixtures.js";
import { inbox, SmtpClient } from "../support/smtp.js";

/** Plays `pieces` to a channel as exactly these reads, and gives its output. */
function play(server, pieces) {
  const addr = { transport: "tcp", hostname: "127.0.0.1", port: 1 };
  const { promise, resolve } = Promise.withResolvers();
  let output = "";
  new SMTPChannel(server, {
    ...sourceOf(pieces),
    localAddr: addr,
    remoteAddr: addr,
    write: (data) => (output += text(data), Promise.resolve(data.length)),
    closeWrite: () => Promise.resolve(),
    close: () => resolve(output),
  });
  return promise;
}

const stuff = (data) => new Stuffing().stuff(data, true);

const BEGIN = "EHLO x\r\nMAIL FROM:<>\r\nRCPT TO:<a@test>\r\n";
const sizes = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 });
const soup = fc.string({
  unit: fc.constantFrom("\r\n", "\r", "\n", ".", "\r\n.", "a", "\xff", "\0"),
  maxLength: 40,
});

Deno.test("any body survives dot-stuffing and any split", async () => {
  await using server = inbox();
  await fc.assert(
    fc.asyncProperty(soup, sizes, async (start, sizes) => {
      const body = start && `${start}\r\n`;
      const wire = body.replace(/(^|\n)\./g, "$1..");
      const input = bytes(`${BEGIN}DATA\r\n${wire}.\r\nQUIT\r\n`);
      const output = await play(server, split(input, sizes));
      assert.match(output, /\n354 .*\r\n250 .*\r\n221 .*\r\n$/);
      assert.equal(text((await server.mail.next()).data), body);
    }),
    { ...SEEDED, numRuns: 1000 },
  );
});

Deno.test("any body survives BDAT and any split", async () => {
  await using server = inbox();
  await fc.assert(
    fc.asyncProperty(soup, sizes, async (body, sizes) => {
      const chunks = split(body, sizes.toReversed())
        .map((chunk) => `BDAT ${chunk.length}\r\n${chunk}`).join("");
      await play(
        server,
        split(bytes(`${BEGIN}${chunks}bdat 0 last\r\n`), sizes),
      );
      assert.equal(text((await server.mail.next()).data), body);
    }),
    SEEDED,
  );
});

Deno.test("every command line gets one reply, and none is an error of ours", async () => {
  await using server = inbox({ enableDSN: true, enableSMTPUTF8: true });
  const words =
    'MAIL ,RCPT ,HELP ,VRFY ,EHLO ,FROM:,TO:,<,>,@,",\\, ,=,[,],SIZE,a'
      .split(",");
  const line = fc.string({
    unit: fc.oneof(
      { weight: 9, arbitrary: fc.constantFrom(...words) },
      fc.nat(255).map((code) => String.fromCharCode(code)),
    ),
    maxLength: 14,
  }).filter((line) => !line.includes("\r\n"));
  const verb = fc.constantFrom("", "RCPT TO:", "RSET\r\nMAIL FROM:");
  await fc.assert(
    fc.asyncProperty(verb, line, async (verb, line) => {
      const input = `${BEGIN}${verb}${line}\r\n`;
      const output = await play(server, [bytes(input)]);
      assert.equal(
        output.match(/^\d{3} /gm).length,
        input.split("\r\n").length,
      );
    }),
    { ...SEEDED, numRuns: 1500 },
  );
  assert.deepEqual(server.errors.all, []);
});

Deno.test("what a relay sends ends once, under any reading of line ends", async () => {
  await fc.assert(
    fc.property(soup, (body) => {
      const wire = text(stuff(bytes(body)));
      assert.doesNotMatch(wire, /\r(?!\n)|(?<!\r)\n/);
      const lines = wire.split("\r\n").slice(0, -1);
      const end = lines.findIndex((line) => line.replaceAll("\0", "") === ".");
      assert.equal(end, lines.length - 1);
      assert.equal(
        lines.slice(0, -1).map((line) => line.replace(/^\./, "")).join(""),
        body.replace(/[\r\n]/g, ""),
      );
    }),
    SEEDED,
  );
});

Deno.test("a relay sends the same, however the message is cut up", async () => {
  const inPieces = (pieces) => {
    const state = new Stuffing();
    return [...pieces, ""].map((piece, i) =>
      text(state.stuff(bytes(piece), i === pieces.length))
    ).join("");
  };
  await fc.assert(
    fc.property(soup, sizes, (body, sizes) => {
      assert.equal(inPieces(split(body, sizes)), text(stuff(bytes(body))));
    }),
    { ...SEEDED, numRuns: 2000 },
  );
  const nuls = "\0".repeat(499);
  assert.equal(inPieces([nuls, "."]), `.${nuls}.\r\n.\r\n`);
  assert.equal(inPieces([nuls, nuls, "."]), `.${nuls}${nuls}\r\n .\r\n.\r\n`);
});

Deno.test("only CRLF, dot, CRLF ends a message", async () => {
  await using server = inbox();
  using client = await SmtpClient.to(server);
  const body = "a\n.\nb\r.\rc\n.\r\nMAIL FROM:<x@test>\r\n";
  assert.match(await client.deliver(body), /^250/);
  assert.equal(text((await server.mail.next()).data), body);
  await client.deliver("");
  assert.equal((await server.mail.next()).data.length, 0);
  await client.deliver("..first\r\n");
  assert.equal(text((await server.mail.next()).data), ".first\r\n");
});

Deno.test("a line of megabytes arrives whole", async () => {
  await using server = inbox();
  using client = await SmtpClient.to(server);
  const body = `${"0123456789abcdefg".repeat(200_000)}\r\n`;
  await client.deliver(body);
  assert.ok(text((await server.mail.next()).data) === body);
});

Deno.test("decodeData decodes UTF-8 that was split across reads", async () => {
  await using server = inbox({ decodeData: true });
  const input = new TextEncoder().encode(`${BEGIN}DATA\r\né😀\r\n.\r\n`);
  await play(server, split(input, [1]));
  const { text, data } = await server.mail.next();
  assert.deepEqual([text, data.length], ["é😀\r\n", 8]);
});

Deno.test("a message that is cut off is not delivered", async () => {
  await using server = inbox();
  for (
    const rest of ["DATA\r\nab\r\n.", "DATA\r\n.\r", "BDAT 5 LAST\r\nabcd"]
  ) {
    const output = await play(server, [bytes(BEGIN + rest)]);
    assert.doesNotMatch(output, /250 2\.0\.0/);
  }
  assert.deepEqual(server.mail.all, []);
});

Deno.test("an oversize message gets one 552, and the connection goes on", async () => {
  await using server = inbox({ dataSizeLimit: 10 });
  using client = await SmtpClient.to(server);
  assert.match(await client.deliver("NOOP\r\n".repeat(50_000)), /^552 5\.3\.4/);
  assert.match(await client.deliver("123456789\r\n"), /^552/);
  assert.match(await client.deliver("..2345678\r\n"), /^250/);
  assert.deepEqual(server.mail.all.map(({ data }) => text(data)), [
    ".2345678\r\n",
  ]);
});

Deno.test("a refused chunk is skipped, and spoils its message", async () => {
  await using server = inbox({ dataSizeLimit: 10 });
  const codesOf = async (input) =>
    (await play(server, [bytes(input)])).match(/^\d{3}(?= )/gm).slice(2).join();
  const chunk = "BDAT 6\r\nQUIT\r\n";
  const last = "BDAT 0 LAST\r\n";
  assert.equal(await codesOf(`EHLO x\r\n${chunk}NOOP\r\n`), "503,250");
  assert.equal(
    await codesOf(BEGIN + chunk + chunk + last),
    "250,250,250,552,503",
  );
  assert.equal(
    await codesOf(`${BEGIN}BDAT 1 X\r\na${last}`),
    "250,250,501,503",
  );
  assert.equal(
    await codesOf(
      `${BEGIN}${chunk}DATA\r\nRCPT TO:<b@test>\r\nRSET\r\n${last}`,
    ),
    "250,250,250,503,503,250,503",
  );
  assert.equal(
    await codesOf(`EHLO x\r\nBDAT ${"9".repeat(20)}\r\nNOOP\r\n`),
    "421",
  );
  assert.deepEqual(server.mail.all, []);
});
