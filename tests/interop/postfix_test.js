// Postfix and our proxy get the same dialogues, and relay to the same sink. To add
// one, see postfix_cases.js.
import assert from "node:assert/strict";
import { eventually } from "../support/fixtures.js";
import { proxyTo, SmtpClient } from "../support/smtp.js";
import { Sink, withoutTrace } from "../support/smtp_sink.js";
import { hasPostfix, postfix } from "./postfix.js";
import { CASES } from "./postfix_cases.js";

const FATES = { sent: 2, deferred: 4, bounced: 5 };

/** Gives each command that was sent, with its reply. A refused DATA ends it. */
async function converse(server, { commands, isPipelined }) {
  using client = await SmtpClient.to(server, null);
  const data = commands.indexOf("DATA");
  const steps = [];
  for (const [i, command] of commands.entries()) {
    if (command.endsWith(".") && !steps.at(-1).reply.startsWith("354")) break;
    if (!isPipelined || i === 0 || i > data) {
      await client.send(`${command}\r\n`);
    } else if (i === 1) {
      await client.send(`${commands.slice(1, data + 1).join("\r\n")}\r\n`);
    }
    steps.push({ command, reply: await client.reply() });
  }
  return steps;
}

/** The class of what became of each recipient. Postfix says so in its log. */
async function fatesInLog(server, steps) {
  const id = /queued as (\w+)/.exec(steps.at(-1).reply)?.[1];
  if (!id) return [];
  const find = (
    pattern,
  ) => [...server.log().matchAll(new RegExp(`${id}: ${pattern}`, "g"))];
  const outcomes = () => find("to=<(.*?)>, .*? status=(\\w+)");
  await eventually(() => outcomes().length >= find(".*nrcpt=(\\d+)")[0]?.[1]);
  return outcomes().map(([, to, status]) => [to, FATES[status]]).sort()
    .map(([, fate]) => fate);
}

/** We say so in the dialogue: to the recipient, or else to the message. */
function fatesInReplies(steps, hasUpstreamScript) {
  const last = steps.at(-1);
  if (!hasUpstreamScript && !last.reply.includes("Taken")) return [];
  const transaction = steps.slice(
    steps.findLastIndex(({ reply, command }) =>
      /^MAIL/i.test(command) && reply[0] === "2"
    ),
  );
  return transaction.filter(({ command }) => /^RCPT/i.test(command))
    .filter(({ reply }) => hasUpstreamScript || reply[0] === "2")
    .map(({ reply }) => (reply[0] === "2" ? last.reply : reply)[0]);
}

/** Postfix has a queue, and answers before its upstream does. So there only fates count. */
async function outcomeOf(server, sink, one, fatesOf) {
  sink.script = one.upstream ?? {};
  const earlier = sink.mail.all.length;
  const steps = await converse(server, one);
  const fates = (await fatesOf(steps)).join(" ");
  const arrived = sink.mail.all.slice(earlier);
  assert.ok(arrived.length <= 1, "It arrived twice");
  const { from, to, wire } = arrived[0] ?? {};
  const replies = one.upstream
    ? undefined
    : steps.map(({ reply }) => reply[0]).join(" ");
  return { replies, fates, from, to, wire: wire && withoutTrace(wire) };
}

Deno.test(
  "a proxy delivers what Postfix delivers",
  { ignore: !hasPostfix },
  async (t) => {
    await using sink = new Sink();
    await using peer = await postfix(sink.serverAddress.port);
    await using proxy = proxyTo(sink, { enableSMTPUTF8: true });
    for (const one of CASES) {
      await t.step({
        name: one.name,
        // Connections to the sink end a moment after their step.
        sanitizeOps: false,
        sanitizeResources: false,
        async fn() {
          const theirs = await outcomeOf(
            peer,
            sink,
            one,
            (steps) => fatesInLog(peer, steps),
          );
          const ours = await outcomeOf(
            proxy,
            sink,
            one,
            (steps) => fatesInReplies(steps, !!one.upstream),
          );
          assert.deepEqual(ours, { ...theirs, ...one.ours });
          if (one.differs) {
            assert.notDeepEqual(ours, theirs, "No difference");
          }
        },
      });
    }
  },
);
