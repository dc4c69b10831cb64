import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { Template } from "../../pipes/mod.ts";
import { tempDir } from "../support/fixtures.js";
import { run, script } from "../support/process.js";
import { codesOf, copied, fifo, MODULE, templateOf, test } from "./support.js";

const outputOf = async (template, options) =>
  await (await template.open("", "r", options)).text();

test("okCodes lets a grep without a match pass, but not one in trouble", async () => {
  const okCodes = [0, 1];
  const template = templateOf(["grep a", "--", { okCodes }], ["cat $IN", "f-"]);
  template.prepend("grep -v c", "--", { okCodes });
  okCodes.length = 0;
  assert.equal(await copied(template.clone(), "a\nb\n"), "a\n");
  assert.equal(await copied(template, "c\n"), "");
  template.append("grep a /no/such/file 2>&1", "--", { okCodes: [0, 1] });
  await assert.rejects(copied(template), {
    message:
      'The pipeline failed: "grep a /no/such/file 2>&1" ended with code 2',
  });
  assert.deepEqual(await codesOf(copied(template)), [1, 1, 0, 2]);
});

test("only the very codes of okCodes pass, and $OUT must still be made", async () => {
  for (const code of [0, 1, 2, 112]) {
    const template = templateOf([`exit ${code}`, "--", { okCodes: [12] }]);
    assert.deepEqual(await codesOf(copied(template)), [code]);
  }
  const options = { okCodes: [1] };
  assert.equal(
    await copied(templateOf(["echo a >$OUT; false", "-f", options])),
    "a\n",
  );
  await assert.rejects(
    copied(templateOf(["false $OUT", "-f", options])),
    /made no file/,
  );
  const cutOff = templateOf(["yes", ".-", options], "head -n 1");
  assert.equal(await copied(cutOff), "y\n");
});

test("env adds to the inherited variables, and a run's adds to the template's", async () => {
  const env = { A: "it's $(exit) *\n", B: "b" };
  const template = new Template({ env });
  env.B = "changed";
  template.append('printf %s "$A|$B|$PATH"', ".-");
  const path = Deno.env.get("PATH");
  assert.equal(await outputOf(template.clone()), `${env.A}|b|${path}`);
  assert.equal(await outputOf(template, { env: { A: "a" } }), `a|b|${path}`);
});

test("env reaches only the commands, and can't move $IN or $OUT", async () => {
  using tools = tempDir({ tool: '#!/bin/sh\nread a <"$1"; echo "$a!" >"$2"' });
  const env = { PATH: tools.path, IN: "/", OUT: "/", TMPDIR: "/no/such" };
  const template = new Template({ env });
  template.append("tool $IN $OUT", "ff");
  const stream = new Blob(["a\n"]).stream().pipeThrough(template);
  assert.equal(await new Response(stream).text(), "a!\n");
});

test("cwd is where the commands run, as a path or a URL", async () => {
  using dir = tempDir({ "a b/here": "1", "c/here": "2" });
  const template = new Template({ cwd: dir.at("a b") });
  template.append("cat here", ".-");
  assert.equal(await outputOf(template.clone()), "1");
  assert.equal(
    await outputOf(template, { cwd: pathToFileURL(dir.at("c")) }),
    "2",
  );
});

test("with cwd, the files of copy are still found from the program's folder", async () => {
  using dir = tempDir({ "a b/in": "outer ", "a b/-s/in": "inner" });
  const to = await fifo(dir.at("a b/fifo"));
  const [{ stderr }, text] = await Promise.all([
    script(
      `import { Template } from "${MODULE}";
      const streams = new Template({ cwd: "-s" }), files = streams.clone();
      streams.append("cat - in", "--");
      files.append("cat $IN in >$OUT", "ff");
      await streams.copy("in", "one");
      await files.copy("in", "two");
      await streams.copy("in", "fifo");`,
      { cwd: dir.at("a b") },
    ).done,
    run("cat", [to]),
  ]);
  assert.deepEqual(
    [stderr, dir.read("a b/one"), dir.read("a b/two"), text],
    ["", ...Array(3).fill("outer inner")],
  );
});

test("a cwd that can't be used is named before any stage runs", async () => {
  using dir = tempDir({ file: "" });
  for (const [cwd, name] of [["gone", "NotFound"], ["file", "NotADirectory"]]) {
    await assert.rejects(copied(new Template({ cwd: dir.at(cwd) })), {
      name,
      message: new RegExp(`^Cannot run in ".*${cwd}"`),
    });
  }
});

test("a bad option is refused with the reason", () => {
  for (const okCodes of [1, [], ["1"], [256], [-1], [0.5], Array(1), null]) {
    assert.throws(
      () => templateOf(["cat", "--", { okCodes }]),
      /Invalid okCodes/,
    );
  }
  assert.throws(() => new Template({ cwd: "" }), /Invalid cwd ""/);
  for (const env of ["A=1", ["A=1"], new Map(), null]) {
    assert.throws(() => new Template({ env }), /Invalid env/);
  }
  for (const env of [{ A: 1 }, { A: undefined }, { A: "\0" }, { "A=": "" }]) {
    assert.throws(() => new Template({ env }), /Invalid variable "A=?" in env/);
  }
});

test("an option that is misplaced or misspelt is not ignored in silence", async () => {
  const { stderr } = await script(`import { Template } from "${MODULE}";
    const template = new Template({ okCodes: [1], mine: true });
    template.append("true", "..", { cwd: "/" });
    await template.copy("", "", { stdErr: "inherit" });`).done;
  assert.match(
    stderr,
    /^.*okCodes.*a stage's options\n.*cwd.*a template.*\n.*mean stderr\?\n$/,
  );
  assert.throws(() => new Template({ stderr: "null" }), /Invalid stderr/);
  // Ignoring it would replace the file that was to be added to.
  assert.throws(() => new Template({ update: true }), /a stage's options/);
});
