import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Inbox } from "../../inbox/mod.ts";
import { errorsOf, tempDir } from "../support/fixtures.js";
import { call, listed, RICH, send, subjects } from "./support.js";

const INDEX = "batteries-index";
const open = (dir) => new Inbox({ port: 0 }, { maildir: dir.path });

function maildirOf(count) {
  return tempDir(Object.fromEntries(Array.from(
    { length: count },
    (_, i) => [`new/${1_700_000_000 + i}.x`, `Subject: No. ${i}\n\nword${i}.`],
  )));
}

/** Records the files that are read whole. `hold` may delay each. */
function watchReads(hold) {
  const original = Deno.readFile;
  const paths = [];
  Deno.readFile = async (path) => {
    paths.push(path);
    await hold?.(path);
    return original(path);
  };
  return { paths, [Symbol.dispose]: () => Deno.readFile = original };
}

Deno.test("the list and senders don't wait for old mail, and a search does", async () => {
  using dir = maildirOf(400);
  using reads = watchReads(() =>
    new Promise((resolve) => setTimeout(resolve, 5))
  );
  await using inbox = open(dir);
  const oldest = subjects(inbox, "word0.");
  const { total, messages } = (await call(inbox, "api/v1/messages")).json;
  assert.deepEqual([total, messages.length, messages[0].Subject], [
    400,
    50,
    "No. 399",
  ]);
  await send(inbox, "Subject: New\n");
  assert.equal((await call(inbox, "readyz")).status, 200);
  assert.ok(reads.paths.length < 400);
  assert.deepEqual([await oldest, reads.paths.length], [["No. 0"], 400]);
});

Deno.test("a restart reads only what has changed", async () => {
  using dir = maildirOf(5);
  {
    await using inbox = open(dir);
    await send(inbox, RICH);
    await listed(inbox);
  }
  Deno.removeSync(dir.at("new/1700000000.x"));
  Deno.renameSync(dir.at("new/1700000001.x"), dir.at("cur/1700000001.x"));
  const changed = [
    dir.write("new/1700000009.x", "Subject: Added\n\nword"),
    dir.write("new/1700000002.x", "Subject: Other\n\nword2."),
  ];
  Deno.utimeSync(changed[1], 1, 1);
  using reads = watchReads();
  await using inbox = open(dir);
  assert.deepEqual(await subjects(inbox, "word"), [
    "Café order",
    "Added",
    "No. 4",
    "No. 3",
    "Other",
    "No. 1",
  ]);
  assert.deepEqual(reads.paths, changed);
});

Deno.test("an index that is damaged anywhere changes no answer, and is made again", async () => {
  using dir = maildirOf(3);
  const answers = async () => {
    await using inbox = open(dir);
    const errors = errorsOf(inbox);
    return [await listed(inbox), await subjects(inbox, "word1"), errors.all];
  };
  const expected = await answers();
  const sound = Deno.readFileSync(dir.at(INDEX));
  const places = [
    0,
    4,
    8,
    11,
    12,
    15,
    ...["No. 1", "word1."].map((it) => Buffer.from(sound).lastIndexOf(it)),
  ];
  const damaged = [
    ...places.map((at) => sound.with(at, sound[at] ^ 0x42)),
    ...[0, 7, sound.length - 1].map((length) => sound.subarray(0, length)),
    "not an index at all",
  ];
  for (const content of damaged) {
    dir.write(INDEX, content);
    assert.deepEqual(await answers(), expected);
    assert.deepEqual(Deno.readFileSync(dir.at(INDEX)), sound);
  }
});

Deno.test("an index that can't be written is reported, and costs nothing else", async () => {
  using dir = maildirOf(2);
  Deno.mkdirSync(dir.at(INDEX));
  await using inbox = open(dir);
  const errors = errorsOf(inbox);
  await send(inbox, "Subject: New\n\nword");
  assert.deepEqual(await subjects(inbox, "word"), ["New", "No. 1", "No. 0"]);
  assert.match(
    errors.all.map(({ error }) => error.message).join(),
    /Cannot write the index/,
  );
});

Deno.test("the words of deleted mail leave the index", async () => {
  using dir = maildirOf(4);
  {
    await using inbox = open(dir);
    await call(inbox, "api/v1/search?query=word2", { method: "DELETE" });
  }
  assert.deepEqual([...new Set(dir.read(INDEX).match(/word\d/g))], [
    "word3",
    "word1",
    "word0",
  ]);
});

Deno.test("a stop doesn't wait for old mail to be read", async () => {
  using dir = maildirOf(200);
  using reads = watchReads();
  await open(dir)[Symbol.asyncDispose]();
  assert.ok(reads.paths.length < 200);
});
