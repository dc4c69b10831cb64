import assert from "node:assert/strict";
import * as fc from "fast-check";
import { quote } from "../../pipes/mod.ts";
import { can } from "../support/capabilities.js";
import { SEEDED, tempDir } from "../support/fixtures.js";
import { denoRun, Process, run, script } from "../support/process.js";
import { codesOf, fifo, MODULE, templateOf, test } from "./support.js";

const [shout, shoutFiles] = can("posixShell")
  ? [templateOf("tr a-z A-Z"), templateOf(["tr a-z A-Z <$IN >$OUT", "ff"])]
  : [];
const modeOf = (path) => Deno.statSync(path).mode & 0o7777;

test("any file name is data, even as an unquoted $IN or $OUT", async () => {
  const unit = fc.constantFrom(..." \t\n'\"\\*?-.;&é🙂a", "$(exit)", "`", "$x");
  const names = fc.string({ unit, minLength: 1 })
    .filter((name) => !/^\.\.?$/.test(name));
  const template = templateOf(["cp $IN $OUT", "ff"]);
  await fc.assert(
    fc.asyncProperty(names, async (name) => {
      using dir = tempDir({ [`${name}/${name}`]: "text" });
      const path = dir.at(name, name);
      await shout.copy(path, `${path}2`);
      await template.copy(`${path}2`, path);
      assert.equal(dir.read(`${name}/${name}`), "TEXT");
      assert.deepEqual(dir.list(name), [name, `${name}2`]);
    }),
    { ...SEEDED, numRuns: 30, examples: [["a".repeat(254)], ["a\n"]] },
  );
});

test("a relative name with a leading dash is a file, whatever TMPDIR is", async () => {
  using dir = tempDir({ "-n": "text", "a b/.keep": "" });
  const { code, stderr } = await script(
    `import { Template } from "${MODULE}";
    const template = new Template();
    template.append("cp $IN $OUT", "ff");
    await template.copy("-n", "-");
    await template.copy("-", "--help");`,
    { cwd: dir.path, env: { TMPDIR: dir.at("a b") } },
  ).done;
  assert.equal(code, 0, stderr);
  assert.equal(dir.read("--help"), "text");
});

test("$IN and $OUT keep the extensions of the files", async () => {
  using dir = tempDir({ "a b.png": "" });
  await templateOf(["echo ${IN##*.} ${OUT##*.} >$OUT", "ff"])
    .copy(dir.at("a b.png"), dir.at("c d.jpg"));
  assert.equal(dir.read("c d.jpg"), "png jpg\n");
});

test("a file can be copied onto itself", async () => {
  for (const template of [shout, shoutFiles]) {
    using dir = tempDir({ file: "abc".repeat(100_000) });
    await template.copy(dir.at("file"), dir.at("file"));
    assert.equal(dir.read("file"), "ABC".repeat(100_000));
    assert.deepEqual(dir.list(), ["file"]);
  }
});

test("a file is replaced in one step, and keeps its mode and owner", async () => {
  using dir = tempDir({ out: "old" });
  if (Deno.uid() === 0) Deno.chownSync(dir.at("out"), 1234, 5678);
  Deno.chmodSync(dir.at("out"), 0o751);
  const before = Deno.statSync(dir.at("out"));
  const old = await Deno.open(dir.at("out"));
  const file = await shout.open(dir.at("out"), "w");
  await file.write("new");
  assert.equal(dir.read("out"), "old");
  await file.close();
  assert.equal(dir.read("out"), "NEW");
  assert.equal(await new Response(old.readable).text(), "old");
  const { mode, uid, gid } = Deno.statSync(dir.at("out"));
  assert.deepEqual([mode, uid, gid], [before.mode, before.uid, before.gid]);
});

test("a new file gets the usual mode", async () => {
  using dir = tempDir({ in: "" });
  await shout.copy(dir.at("in"), dir.at("out"));
  assert.equal(modeOf(dir.at("out")), modeOf(dir.at("in")));
});

test("symbolic links are written through, dangling ones too", async () => {
  using dir = tempDir({ in: "new", "sub/real\n": "old" });
  Deno.symlinkSync("real\n", dir.at("sub/near"));
  Deno.symlinkSync(dir.at("sub/near"), dir.at("far"));
  Deno.symlinkSync("sub/later", dir.at("dangling"));
  for (const name of ["far", "dangling"]) {
    await shout.copy(dir.at("in"), dir.at(name));
    assert.ok(Deno.lstatSync(dir.at(name)).isSymlink);
  }
  assert.equal(dir.read("sub/real\n") + dir.read("sub/later"), "NEWNEW");
});

test("hard links stay linked, and untouched by a failure", async () => {
  using dir = tempDir({ one: "old" });
  Deno.linkSync(dir.at("one"), dir.at("two"));
  await codesOf(templateOf("echo; false").copy(dir.at("one"), dir.at("one")));
  await shout.copy(dir.at("one"), dir.at("one"));
  assert.equal(dir.read("two"), "OLD");
  assert.deepEqual(dir.list(), ["one", "two"]);
});

test("output that can't be written in place is kept, and the error says where", async () => {
  using dir = tempDir({ one: "old" });
  Deno.linkSync(dir.at("one"), dir.at("two"));
  // A cat that always fails stands in for a full disk.
  using tools = tempDir({ cat: "#!/bin/sh\nexit 1\n" });
  const { stdout, stderr } = await script(
    `import { Template } from "${MODULE}";
    const template = new Template();
    template.append("echo new", ".-");
    await template.copy("", "one").catch((error) => console.log(error.message));`,
    { cwd: dir.path, env: { PATH: `${tools.path}:${Deno.env.get("PATH")}` } },
  ).done;
  assert.match(stdout, /^Cannot write "one": .*kept in /, stderr);
  const [, kept] = stdout.match(/kept in (.*)/);
  assert.equal(Deno.readTextFileSync(kept), "new\n");
});

test("the file's own permissions decide, not its folder's", async () => {
  using dir = tempDir({ in: "new", "shut/file": "old", "open/locked": "old" });
  const modes = { ".": 0o755, in: 0o644, shut: 0o555, open: 0o777 };
  Object.assign(modes, { "shut/file": 0o666, "open/locked": 0o444 });
  for (const name in modes) Deno.chmodSync(dir.at(name), modes[name]);
  const { stdout, stderr } = await script(
    `import { Template } from "${MODULE}";
    // No mode stops the superuser.
    if (Deno.uid() === 0) process.setuid(65534);
    for (const name of ["shut/file", "shut/fresh", "open/locked"]) {
      await new Template().copy("in", name).catch((e) => console.log(e.name));
    }`,
    { cwd: dir.path, env: { TMPDIR: "/tmp" } },
  ).done;
  Deno.chmodSync(dir.at("shut"), 0o755);
  assert.equal(stdout, "PermissionDenied\nPermissionDenied\n", stderr);
  assert.equal(dir.read("shut/file") + dir.read("open/locked"), "newold");
});

test("a file that can't be used is named before any stage runs", async () => {
  using dir = tempDir({ in: "" });
  Deno.symlinkSync("loop", dir.at("loop"));
  const template = templateOf(`touch ${quote(dir.at("ran"))}`);
  const cases = [
    ["gone", "out", "NotFound", /Cannot read ".*gone": no such file/],
    [".", "out", "IsADirectory", /Cannot read .* it is a folder/],
    ["in", "gone/out", "NotFound", /Cannot write ".*gone\/out"/],
    ["in", ".", "IsADirectory", /Cannot write .* it is a folder/],
    ["in", "loop", "FilesystemLoop", /too many symbolic links/],
  ];
  for (const [from, to, name, message] of cases) {
    const copy = template.copy(dir.at(from), dir.at(to));
    await assert.rejects(copy, { name, message });
  }
  assert.deepEqual(dir.list(), ["in", "loop"]);
});

test("FIFOs work as input and output, and stay FIFOs", async () => {
  using dir = tempDir();
  const [from, to] = [await fifo(dir.at("from")), await fifo(dir.at("to"))];
  for (const template of [shout, shoutFiles]) {
    const [text] = await Promise.all([
      run("cat", [to]),
      run("/bin/sh", ["-c", `printf text >${quote(from)}`]),
      template.copy(from, to),
    ]);
    assert.equal(text, "TEXT");
    assert.ok(Deno.statSync(to).isFifo);
  }
});

test("an output FIFO whose reader leaves is a failure", async () => {
  using dir = tempDir();
  const to = await fifo(dir.at("to"));
  const copy = codesOf(templateOf(["yes", ".-"]).copy("", to));
  await run("head", ["-n", "1", to]);
  assert.deepEqual(await copy, [141]);
});

test("devices work as input and output", async () => {
  const template = templateOf("dd bs=3 count=1 2>/dev/null");
  const file = await template.open("/dev/zero", "r");
  assert.deepEqual(await file.bytes(), new Uint8Array(3));
  await template.copy("/dev/zero", "/dev/null");
  await shoutFiles.copy("/dev/null", "/dev/null");
  assert.ok(Deno.statSync("/dev/null").isCharDevice);
});

test("the standard streams are used where they stand", async () => {
  using dir = tempDir({
    log: "old ",
    "main.js": `import { Template } from "${MODULE}";
      await new Template().copy("/dev/stdin", "/dev/stdout");`,
  });
  const deno = [Deno.execPath(), ...denoRun("--allow-run", "main.js")];
  const line = `${deno.map(quote).join(" ")} >>log`;
  await run("/bin/sh", ["-c", line], { cwd: dir.path, input: "new" });
  assert.equal(dir.read("log"), "old new");
});

test("importing needs no permission, and running only /bin/sh", async () => {
  using dir = tempDir({ in: "text" });
  const attempt = (flags, body) =>
    new Process(Deno.execPath(), denoRun(...flags, "-"), {
      cwd: dir.path,
      // Deno wants the whole run permission while a loader variable is set.
      clearEnv: true,
      env: { PATH: Deno.env.get("PATH"), HOME: Deno.env.get("HOME") ?? "/" },
      input: `import { Template } from "${MODULE}";
        const template = new Template();
        template.append("cp $IN $OUT", "ff");
        ${body}`,
    }).done;
  const denied = await attempt(
    [],
    `await template.copy("in", "out").catch((e) => console.log(e.name));`,
  );
  assert.equal(denied.stdout, "NotCapable\n", denied.stderr);
  const allowed = await attempt(
    ["--allow-run=/bin/sh"],
    `await template.copy("in", "out");
    const stop = new AbortController();
    const file = await template.open("out", "w", { signal: stop.signal });
    stop.abort();
    await file.close().catch((e) => console.log(e.name));`,
  );
  assert.equal(allowed.stdout, "AbortError\n", allowed.stderr);
  assert.equal(dir.read("out"), "text");
});
