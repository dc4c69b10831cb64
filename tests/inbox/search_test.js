import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseSearch } from "../../inbox/_search.ts";
import { TextFile } from "../../inbox/_text_file.ts";
import { Inbox } from "../../inbox/mod.ts";
import { SEEDED, tempDir } from "../support/fixtures.js";
import { call, RICH, send, subjects } from "./support.js";

const CAFE = "Café order";
const WORLD = "Straße ΟΔΟΣ İzmir ПРИВЕТ ご注文 100%";
const SEARCHES = {
  "plain WORDS": [CAFE],
  '"crème for you"': [CAFE],
  "“CRE\u0300ME for”": [CAFE],
  '"for crème"': [],
  '"(plain), words;"': [CAFE],
  '"Renée <r@test>"': [CAFE],
  "color:red": [],
  "a.test/go menü": [CAFE],
  '"last line here"': ["Long"],
  "-plain !filler": [WORLD],
  '-"plain words"': ["Long", WORLD],
  "FROM:RENÉE": [CAFE],
  'to:"jo <jo@test>"': [CAFE],
  "to:al@test": [],
  "cc:al@ bcc:spy reply-to:help addressed:spy message-id:id@test": [CAFE],
  "-from:r@test": ["Long", WORLD],
  'subject:"café or': [CAFE],
  "subject:plain": [],
  "subject:STRASSE οδοσ izmir IZMIR привет 注文 １００%": [WORLD],
  "%": [WORLD],
  "_": [],
  "Is:Read": ["Long"],
  "is:unread -has:attachment": [WORLD],
  "has:attachment has:inline": [CAFE],
  "larger:100k": ["Long"],
  "smaller:200": [WORLD],
  "before:2020/01/01": [],
  "after:2020-01-01 -after:2999-01-01": ["Long", WORLD, CAFE],
};

for (const where of ["memory", "a Maildir"]) {
  Deno.test(`a search in ${where} finds words, phrases and fields, in any case and script`, async () => {
    using dir = tempDir();
    await using inbox = new Inbox({ port: 0 }, {
      maildir: where === "memory" ? undefined : dir.path,
    });
    await send(inbox, RICH, "spy@test");
    await send(inbox, `Subject: ${WORLD}\n`);
    await send(
      inbox,
      `Subject: Long\n\n${
        "filler text\n".repeat(100_000)
      }the last\n  line here`,
    );
    await call(inbox, "api/v1/message/latest");
    for (const [query, expected] of Object.entries(SEARCHES)) {
      assert.deepEqual(await subjects(inbox, query), expected, query);
    }
  });
}

Deno.test("a date means its start in the time zone, in each of its spellings", () => {
  const receivedAt = Date.parse("2025-04-02T22:00:00Z");
  const dates = [
    "2025-04-03",
    "2025/4/3",
    "04/03/2025",
    '"2025/04/03 0:00"',
    "2025-04-03t00:00:00",
    "2025-04-02T22:00:00Z",
    "2025-04-02T21:00-01:00",
    "1743631200",
    "1743631200000",
    "1743631200000000000",
    "20250403",
    "20250403000000",
    "2025.04.03",
    "4/3/25",
    "2025-Apr-03",
    "2025年04月03日",
    '"3 April 2025"',
    '"April 3rd, 2025 at 12:00 AM"',
    '"Wed, 02 Apr 2025 22:00:00 GMT"',
    '"Wed, 02 Apr 2025 18:00:00 -0400"',
    '"Wed Apr 2 22:00:00 UTC 2025"',
    '"Wed Apr 02 2025 23:00:00 GMT+0100"',
    '"2025-04-02 10:00pm +00:00"',
    "2025-04-02T22:00:00.000Z",
  ];
  for (const date of dates) {
    const [before, after] = parseSearch(
      `before:${date} after:${date}`,
      "Europe/Berlin",
    );
    const around = [{ receivedAt: receivedAt - 1 }, { receivedAt }];
    assert.deepEqual([around.map(before), around.map(after)], [[true, false], [
      false,
      true,
    ]], date);
  }
  for (
    const date of [
      "2025-02-30",
      "30/04/2025",
      "123",
      "april",
      "2025-04-03 25:00",
      "2025-04-03 1:00 PST",
    ]
  ) {
    assert.throws(
      () => parseSearch(`after:"${date}"`),
      new RegExp(`Invalid date "${date}"`),
    );
  }
});

Deno.test("the file of search texts gives back what a Map would", async () => {
  const step = fc.tuple(
    fc.nat(5),
    fc.uint8Array({ maxLength: 6 }).map((it) => String.fromCharCode(...it)),
    fc.constantFrom(0, 1, 30_000, 150_000),
  );
  await fc.assert(
    fc.property(fc.array(step, { minLength: 30, maxLength: 40 }), (steps) => {
      using dir = tempDir();
      const [file, map] = [new TextFile(dir.write("texts", "")), new Map()];
      for (const [id, unit, count] of steps) {
        for (const texts of [file, map]) {
          texts.delete(id);
          if (unit) texts.set(id, unit.repeat(count));
        }
        for (let id = 0; id <= 5; id++) assert.ok(file.get(id) === map.get(id));
      }
      file.close();
      assert.deepEqual(dir.list(), []);
    }),
    { ...SEEDED, numRuns: 5 },
  );
});
