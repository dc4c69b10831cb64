import assert from "node:assert/strict";
import { basename, join } from "node:path";
import { Maildir } from "../../_internal/mail/maildir.ts";
import { tempDir } from "../support/fixtures.js";

const bytes = (text) => new TextEncoder().encode(text);
const namesIn = (...path) =>
  [...Deno.readDirSync(join(...path))].map(({ name }) => name).sort();

Deno.test("a Maildir stores bytes and streams whole, in new", async () => {
  using folder = tempDir();
  const maildir = new Maildir(folder.path);
  const stream = ReadableStream.from(["one ", "", "two"].map(bytes));
  for (const message of [bytes("one two"), stream]) {
    const { key, path } = await maildir.deliver(message);
    assert.equal(path, join(folder.path, "new", key));
    assert.equal(Deno.readTextFileSync(path), "one two");
  }
  assert.deepEqual(namesIn(folder.path, "tmp"), []);
});

Deno.test("a stream that fails leaves no file in a Maildir", async () => {
  using folder = tempDir();
  async function* cutOff() {
    yield bytes("half");
    throw new Error("cut off");
  }
  await assert.rejects(new Maildir(folder.path).deliver(cutOff()), /cut off/);
  assert.deepEqual(namesIn(folder.path, "tmp"), []);
  assert.deepEqual(namesIn(folder.path, "new"), []);
});

Deno.test("a Maildir, or any folder of it, is made again once removed", async () => {
  using folder = tempDir();
  const maildir = new Maildir(join(folder.path, "mail"));
  for (const name of ["", "tmp", "new", "cur"]) {
    Deno.removeSync(join(maildir.directory, name), { recursive: true });
    const entry = await maildir.setFlags(await maildir.deliver(bytes("x")), "");
    assert.equal(Deno.readTextFileSync(entry.path), "x");
  }
  Deno.removeSync(maildir.directory, { recursive: true });
  assert.deepEqual(await maildir.list(), []);
});

Deno.test("drafts are swept from a Maildir after 36 hours, and no sooner", () => {
  using folder = tempDir();
  new Maildir(folder.path);
  for (const hours of [35, 37]) {
    const path = join(folder.path, "tmp", `${hours}`);
    const time = new Date(Date.now() - hours * 3_600_000);
    Deno.writeTextFileSync(path, "draft");
    Deno.utimeSync(path, time, time);
  }
  new Maildir(folder.path);
  assert.deepEqual(namesIn(folder.path, "tmp"), ["35"]);
});

Deno.test("in a folder that holds other things, only drafts are swept from tmp", () => {
  using folder = tempDir({ "main.ts": "" });
  for (const name of ["notes.txt", "1700000000.M1P2.host"]) {
    Deno.utimeSync(folder.write(`tmp/${name}`, ""), 0, 0);
  }
  new Maildir(folder.path);
  assert.deepEqual(namesIn(folder.path, "tmp"), ["notes.txt"]);
});

Deno.test("a Maildir's names are valid on Windows, and flags keep the key", async () => {
  using folder = tempDir();
  const maildir = new Maildir(folder.path, '[::1]/\\*?"<>|é.');
  const entry = await maildir.deliver(bytes("x"));
  assert.match(entry.key, /^\d+\.M\d{6}P\d+R\w+\.[\w.-]*\w$/);
  const seen = await maildir.setFlags(entry, "SFS");
  const mark = Deno.build.os === "windows" ? "!" : ":";
  assert.equal(basename(seen.path), `${entry.key}${mark}2,FS`);
  assert.deepEqual(await maildir.list(), [seen]);
});

Deno.test("a Maildir lists the flags that other systems wrote, and no dot file", async () => {
  using folder = tempDir();
  const maildir = new Maildir(folder.path);
  for (const name of ["a!2,S", "b,S=12;2,RSa", "c", ".DS_Store"]) {
    Deno.writeTextFileSync(join(folder.path, "cur", name), "x");
  }
  assert.deepEqual(
    (await maildir.list()).map(({ key, flags }) => `${key} ${flags}`).sort(),
    ["a S", "b,S=12 RSa", "c "],
  );
});
