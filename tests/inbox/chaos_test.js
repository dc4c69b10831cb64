import assert from "node:assert/strict";
import { Inbox } from "../../inbox/mod.ts";
import { SmtpClient } from "../support/smtp.js";
import { call } from "./support.js";

const set = (inbox, body) =>
  call(inbox, "api/v1/chaos", { method: "PUT", body });

Deno.test("chaos refuses commands with the code that is set, whatever the hooks say", async () => {
  class Lenient extends Inbox {
    verifySender() {}
    verifyRecipient() {}
  }
  await using inbox = new Lenient({ port: 0 }, { enableChaos: true });
  const cases = [
    [{ Authentication: { Probability: 100 } }, [535, 250, 250]],
    [{ sender: { errorCode: 550, probability: 100 } }, [235, 550, 503]],
    [{ Recipient: { ErrorCode: 0, Probability: 100 } }, [235, 250, 451]],
    [{}, [235, 250, 250]],
  ];
  for (const [triggers, codes] of cases) {
    using client = await SmtpClient.to(inbox);
    await set(inbox, triggers);
    assert.deepEqual(
      await client.codes(
        `AUTH PLAIN ${btoa("\0a\0b")}`,
        "MAIL FROM:<a@test>",
        "RCPT TO:<b@test>",
      ),
      codes,
    );
  }
  using client = await SmtpClient.to(inbox);
  await set(inbox, { Recipient: { Probability: 50 } });
  const [, ...codes] = await client.codes(
    "MAIL FROM:<>",
    ...Array(60).fill("RCPT TO:<b@test>"),
  );
  assert.deepEqual([...new Set(codes)].sort(), [250, 451]);
});

Deno.test("a trigger that is out of range changes nothing, and chaos is off by default", async () => {
  await using inbox = new Inbox({ port: 0 }, { enableChaos: true });
  for (
    const Recipient of [{ ErrorCode: 250 }, { Probability: 101 }, {
      Probability: "1",
    }]
  ) {
    assert.equal(
      (await set(inbox, { Sender: { Probability: 9 }, Recipient })).status,
      400,
    );
  }
  assert.equal((await call(inbox, "api/v1/chaos")).json.Sender.Probability, 0);
  await using calm = new Inbox();
  assert.match((await set(calm, {})).text, /--enable-chaos/);
});
