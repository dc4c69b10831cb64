import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { quote, Template } from "../../pipes/mod.ts";
import { needs } from "../support/capabilities.js";
import { tempDir } from "../support/fixtures.js";
import { script } from "../support/process.js";
import { copied, MODULE, templateOf, test } from "./support.js";

const FILTERS = {
  "--": (edit) => `sed ${edit}`,
  "f-": (edit) => `sed ${edit} $IN`,
  "-f": (edit) => `sed ${edit} >$OUT`,
  "ff": (edit) => `sed ${edit} "\${IN}" >"\${OUT}"`,
};

test("any two kinds of filter work together, however they are run", async () => {
  using dir = tempDir({ in: "a\n" });
  for (const first in FILTERS) {
    for (const second in FILTERS) {
      const template = templateOf(
        [FILTERS[first]("s/a/b/"), first],
        [FILTERS[second]("s/b/c/"), second],
      );
      const reader = await template.open(dir.at("in"), "r");
      const name = `${first}${second}`;
      const writer = await template.open(dir.at(name), "w");
      await writer.write("a\n");
      await writer.close();
      const stream = new Blob(["a\n"]).stream().pipeThrough(template);
      assert.deepEqual([
        await copied(template, "a\n"),
        await reader.text(),
        dir.read(name),
        await new Response(stream).text(),
      ], Array(4).fill("c\n"));
    }
  }
});

test("a first stage with no input ignores the input file", async () => {
  using dir = tempDir();
  for (const stage of [["cat; echo a", ".-"], ["echo a >$OUT", ".f"]]) {
    const template = templateOf(stage, "tr a b");
    await template.copy(dir.at("missing"), dir.at("out"));
    assert.equal(dir.read("out"), "b\n");
    assert.equal(await (await template.open("", "r")).text(), "b\n");
  }
});

test("a last stage with no output leaves the output file alone", async () => {
  using dir = tempDir({ in: "a", out: "old" });
  const log = quote(dir.at("log"));
  for (const stage of [[`cat >>${log}`, "-."], [`cat $IN >>${log}`, "f."]]) {
    const template = templateOf("tr a b", stage);
    await template.copy(dir.at("in"), dir.at("out"));
    await using file = await template.open("", "w");
    await file.write("A");
  }
  await templateOf([`printf . >>${log}`, ".."]).copy("", "");
  assert.equal(dir.read("log"), "bAbA.");
  assert.equal(dir.read("out"), "old");
});

test("a template with no stages passes data on unchanged", async () => {
  using dir = tempDir({ in: "same" });
  await new Template().copy(pathToFileURL(dir.at("in")), dir.at("out"));
  const file = await new Template().open(dir.at("out"), "r");
  assert.equal(await file.text(), "same");
});

test("prepend, clone and reset change only their own template", async () => {
  const template = templateOf("tr b c");
  const clone = template.clone();
  clone.prepend("tr a b", "--");
  assert.equal(await copied(template, "ab"), "ac");
  template.reset();
  assert.equal(await copied(template, "ab"), "ab");
  assert.equal(await copied(clone, "ab"), "cc");
});

test("runs overlap, and a change does not reach those under way", async () => {
  const template = templateOf(["tr a b <$IN >$OUT", "ff"], "cat");
  using dir = tempDir({ 1: "a1", 2: "a2", 3: "a3" });
  const runs = dir.list().map((n) => template.copy(dir.at(n), dir.at(n)));
  template.append("false", "--");
  await Promise.all(runs);
  assert.deepEqual(dir.list().map(dir.read), ["b1", "b2", "b3"]);
});

test("a bad stage is refused with the reason, and changes nothing", async () => {
  const template = templateOf("tr a b");
  const cases = [
    ["cat", "x-", /Invalid kind "x-"/],
    ["cat", "---", /Invalid kind "---"/],
    ["cat", undefined, /Invalid kind undefined/],
    [["cat"], "--", /Invalid command \[ "cat" \]/],
    [" ", "--", /Invalid command " "/],
    ["a\0", "--", /has no NUL/],
    ["cat $INPUT", "f-", /must use \$IN/],
    ["cat $IN", "ff", /must use \$OUT/],
  ];
  for (const [command, kind, message] of cases) {
    assert.throws(() => template.append(command, kind), message);
    assert.throws(() => template.prepend(command, kind), message);
  }
  assert.equal(await copied(template, "a"), "b");
});

test("a stage in the wrong place is refused with the reason", () => {
  const first = /no input must be first/, last = /no output must be last/;
  assert.throws(() => templateOf("cat", ["date", ".-"]), first);
  assert.throws(() => templateOf(["date", ".-"]).prepend("cat", "--"), first);
  assert.throws(() => templateOf(["wc", "-."], "cat"), last);
  assert.throws(() => templateOf("cat").prepend("wc", "-."), last);
});

test("a run that makes no sense is refused with the reason", async () => {
  const source = templateOf(["date", ".-"]), sink = templateOf(["wc", "-."]);
  await assert.rejects(source.open("a", "w"), /"date", takes no input/);
  await assert.rejects(sink.open("a", "r"), /"wc", gives no output/);
  assert.throws(() => source.writable, /takes no input/);
  assert.throws(() => sink.readable, /gives no output/);
  await assert.rejects(source.open("a", "rw"), /Invalid mode "rw"/);
  for (const file of ["", "a\0", 5, new URL("data:,a")]) {
    await assert.rejects(source.copy("", file), /Invalid file/);
  }
  assert.throws(() => new Template({ signal: 5 }), /Invalid signal 5/);
});

test("debug prints and traces on standard error, until turned off", async () => {
  const { stdout, stderr } = await script(`
    import { Template } from "${MODULE}";
    const template = new Template();
    template.append("echo $((1 + 1))", ".-");
    template.debug(true);
    await template.clone().copy("", "/dev/stdout");
    console.error("off");
    template.debug(false);
    await template.copy("", "/dev/stdout");
  `).done;
  assert.equal(stdout, "2\n2\n");
  assert.match(stderr, /echo \$\(\(1 \+ 1\)\).*\n\+ echo 2\noff\n$/);
});

Deno.test("on Windows, a template is refused at once", needs("windows"), () => {
  assert.throws(() => new Template(), {
    name: "NotSupported",
    message: /^The pipes module needs a Unix.* this system is Windows$/,
  });
});
