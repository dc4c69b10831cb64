import assert from "node:assert/strict";
import { Inbox } from "../../inbox/mod.ts";
import { errorsOf, tempDir } from "../support/fixtures.js";
import { call, listed, send, subjects } from "./support.js";

const tagsOf = async (inbox) => (await listed(inbox)).map(({ Tags }) => Tags);
const put = (inbox, path, body) =>
  call(inbox, `api/v1/${path}`, { method: "PUT", body });

Deno.test("tags come from X-Tags and plus addresses, and are searched whole", async () => {
  await using inbox = new Inbox();
  await send(inbox, "Subject: a\nX-Tags: Urgent, two  words,,Größe <1>\n");
  await send(
    inbox,
    "Subject: b\nFrom: f+urgent@test\nTo: t+x+y@test\n",
    "b+hid@test",
  );
  await send(inbox, "Subject: c\n");
  assert.deepEqual(await tagsOf(inbox), [[], ["hid", "Urgent", "x", "y"], [
    "Größe 1",
    "two words",
    "Urgent",
  ]]);
  const searches = {
    "tag:URGENT": ["b", "a"],
    "tag:urge": [],
    'tag:"two words" tag:urgent': ["a"],
    "-tag:x": ["c", "a"],
    "is:tagged": ["b", "a"],
    "!is:tagged": ["c"],
  };
  for (const [query, found] of Object.entries(searches)) {
    assert.deepEqual(await subjects(inbox, query), found, query);
  }
  assert.equal((await call(inbox, "api/v1/info")).json.Tags.Urgent, 2);
});

Deno.test("edited tags outlast the index, and no message's file changes", async () => {
  const files = {
    "new/1700000001.a": "X-Tags: one, two\n\n",
    "new/1700000002.b": "X-Tags: two, old\n\n",
    "new/1700000003.c": "X-Tags: three\n\n",
  };
  using dir = tempDir(files);
  const expected = [[], ["new name"], ["mine", "one"]];
  {
    await using inbox = new Inbox({ port: 0 }, { maildir: dir.path });
    const [c, , a] = (await listed(inbox)).map(({ ID }) => ID);
    await put(inbox, "tags", { IDs: [a], Tags: ["ONE", "two", "mine"] });
    await put(inbox, "tags", { IDs: [c, "unknown"], Tags: [] });
    await put(inbox, "tags/old", { Name: "new name" });
    await call(inbox, "api/v1/tags/Two", { method: "DELETE" });
    for (
      const [tag, Name] of [["one", "New%20name"], ["none", "x"], ["one", "<>"]]
    ) {
      assert.equal(
        (await put(inbox, `tags/${tag}`, { Name: decodeURI(Name) })).status,
        400,
      );
    }
    assert.deepEqual(await tagsOf(inbox), expected);
  }
  for (const hasIndex of [true, false]) {
    if (!hasIndex) Deno.removeSync(dir.at("batteries-index"));
    await using inbox = new Inbox({ port: 0 }, { maildir: dir.path });
    assert.deepEqual((await call(inbox, "api/v1/tags")).json, [
      "mine",
      "new name",
      "one",
    ]);
    assert.deepEqual(await tagsOf(inbox), expected);
  }
  for (const name in files) assert.equal(dir.read(name), files[name]);
});

Deno.test("version 1 of the file of tags opens", async () => {
  using dir = tempDir({
    "new/a": "",
    "batteries-tags.json":
      '{"version":1,"tags":{"ca978112ca1bbdcafac231":["kept"]}}',
  });
  await using inbox = new Inbox({ port: 0 }, { maildir: dir.path });
  assert.deepEqual(await tagsOf(inbox), [["kept"]]);
});

Deno.test("a file of tags that can't be read is named, and never written over", async () => {
  using dir = tempDir({ "new/a": "" });
  await using inbox = new Inbox({ port: 0 }, { maildir: dir.path });
  errorsOf(inbox);
  const [{ ID }] = await listed(inbox);
  for (
    const content of ["{", '{"version":2}', '{"version":1,"tags":{"a":1}}']
  ) {
    dir.write("batteries-tags.json", content);
    assert.throws(
      () => new Inbox({ port: 0 }, { maildir: dir.path }),
      /Cannot read the tags in .*batteries-tags/,
    );
    assert.equal(
      (await put(inbox, "tags", { IDs: [ID], Tags: ["x"] })).status,
      500,
    );
    assert.deepEqual([dir.read("batteries-tags.json"), await tagsOf(inbox)], [
      content,
      [[]],
    ]);
  }
});
