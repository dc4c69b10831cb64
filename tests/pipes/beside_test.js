import assert from "node:assert/strict";
import { quote } from "../../pipes/mod.ts";
import { tempDir } from "../support/fixtures.js";
import { run } from "../support/process.js";
import { codesOf, fifo, templateOf, test } from "./support.js";

const write = (command, path, options) =>
  templateOf([command, ".f", options]).copy("", path);
const contents = (dir) =>
  Object.fromEntries(dir.list().map((name) => [name, dir.read(name)]));
const update = true;

test("what a stage makes beside $OUT ends up beside the output", async () => {
  using dir = tempDir({ "a b.sig": "old", "a b.log": "old " });
  await write(
    "printf 1 | tee $OUT $OUT.sig $(dirname $OUT)/.hidden >>$OUT.log",
    dir.at("a b"),
  );
  assert.deepEqual(contents(dir), {
    ".hidden": "1",
    "a b": "1",
    "a b.log": "old 1",
    "a b.sig": "1",
  });
});

test("a folder beside $OUT is merged with one that is there", async () => {
  using dir = tempDir({ "out.d/kept": "0", "out.d/sub/changed": "0" });
  await write(
    "mkdir -p $OUT.d/sub; printf 1 | tee $OUT.d/sub/changed $OUT.d/z >$OUT",
    dir.at("out"),
  );
  assert.deepEqual(
    ["kept", "sub/changed", "z"].map((name) => dir.read(`out.d/${name}`)),
    ["0", "1", "1"],
  );
});

test("a run that fails changes nothing beside the output either", async () => {
  using dir = tempDir({ out: "old", "out.a": "old", "out.z/file": "" });
  const all = "echo new | tee $OUT.a $OUT.b >$OUT";
  await codesOf(write(`${all}; false`, dir.at("out")));
  await assert.rejects(write(`${all}; : >$OUT.z`, dir.at("out")), /out\.z/);
  await assert.rejects(write(": >$OUT; mkdir $OUT.a", dir.at("out")), /out\.a/);
  assert.deepEqual(dir.list(), ["out", "out.a", "out.z"]);
  assert.equal(dir.read("out") + dir.read("out.a"), "oldold");
});

test("parts alone will do, unless an old output would pass for the new", async () => {
  using dir = tempDir({ old: "old" });
  const split = "printf ab | split -b 1 - $OUT.";
  await write(split, dir.at("new"));
  await assert.rejects(write(split, dir.at("old")), /made no file at \$OUT/);
  assert.deepEqual(contents(dir), { "new.aa": "a", "new.ab": "b", old: "old" });
});

test("a file beside a FIFO is a failure, and one beside /dev/null is dropped", async () => {
  using dir = tempDir();
  const command = ": >$OUT; : >$OUT.sig";
  const to = await fifo(dir.at("to"));
  await assert.rejects(write(command, to), /made a file beside \$OUT/);
  await write(command, "/dev/null");
});

test("a checksum that is made in $OUT's folder holds afterwards", async () => {
  using dir = tempDir();
  await write(
    "echo a >$OUT; cd $(dirname $OUT); cksum $(basename $OUT) >$OUT.sum",
    dir.at("a b"),
  );
  const sum = await run("cksum", ["a b"], { cwd: dir.path });
  assert.equal(dir.read("a b.sum"), sum);
});

test("with update, $OUT starts as a copy, and a failure leaves the original", async () => {
  using dir = tempDir();
  await write("printf a >>$OUT", dir.at("out"), { update });
  await write("printf b >>$OUT", dir.at("out"), { update });
  await codesOf(write("printf c >>$OUT; false", dir.at("out"), { update }));
  assert.deepEqual(contents(dir), { out: "ab" });
});

test("an update loses nothing that another has written meanwhile", async () => {
  using dir = tempDir({ out: "a" });
  const other = `printf b >>${quote(dir.at("out"))}`;
  await assert.rejects(
    write(`printf c >>$OUT; ${other}`, dir.at("out"), { update }),
    /^Error: Cannot write ".*out": it changed while the stages ran$/,
  );
  assert.equal(dir.read("out"), "ab");
});

test("update is refused where it could have no effect", () => {
  const stage = ["cat >>$OUT", "-f", { update }];
  assert.throws(() => templateOf(["cat", "--", { update }]), /has no \$OUT/);
  assert.throws(() => templateOf(stage, "cat"), /with update must be last/);
  assert.throws(() => templateOf("cat").prepend(...stage), /must be last/);
});
