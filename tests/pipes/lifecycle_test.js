import assert from "node:assert/strict";
import { Template } from "../../pipes/mod.ts";
import { eventually, tempDir } from "../support/fixtures.js";
import { script } from "../support/process.js";
import { lifeline, MODULE, templateOf, test } from "./support.js";

const reason = new Error("enough");
const isReason = (error) => error === reason;

const USES = {
  copy: (template, path, options) => template.copy(path, path, options),
  async reader(template, path, options) {
    await using file = await template.open(path, "r", options);
    await file.text();
  },
  async writer(template, path, options) {
    await using file = await template.open(path, "w", options);
    await file.write(new Uint8Array(1 << 22));
  },
};

for (const [name, use] of Object.entries(USES)) {
  test(`a signal ends a ${name}, with every descendant and orphan`, async () => {
    using dir = tempDir({ file: "old" });
    using line = await lifeline();
    const template = templateOf(
      `trap '' TERM; ${line.hold}; (sleep 1000 &); sleep 1000`,
      "cat",
    );
    const stop = new AbortController();
    const running = use(template, dir.at("file"), { signal: stop.signal });
    await line.held();
    stop.abort(reason);
    await assert.rejects(running, isReason);
    await line.released();
    assert.deepEqual([dir.list(), dir.read("file")], [["file"], "old"]);
  });

  test(`a signal that is aborted already lets no ${name} start`, async () => {
    using dir = tempDir();
    const options = { signal: AbortSignal.abort(reason) };
    await assert.rejects(use(new Template(), dir.at("a"), options), isReason);
    await assert.rejects(use(new Template(options), dir.at("a")), isReason);
    assert.deepEqual(dir.list(), []);
  });
}

test("a template's own signal reaches its clones and pipeThrough", async () => {
  using line = await lifeline();
  const stop = new AbortController();
  const template = new Template({ signal: stop.signal });
  template.append(`${line.hold}; sleep 1000`, "--");
  const stream = new Blob(["a"]).stream().pipeThrough(template.clone());
  const text = new Response(stream).text();
  await line.held();
  stop.abort(reason);
  await assert.rejects(text, isReason);
  await line.released();
});

test("a signal ends what a finished stage left holding the output", async () => {
  using line = await lifeline();
  const stop = new AbortController();
  const template = templateOf([`${line.hold}; sleep 1000 & echo`, ".-"]);
  const file = await template.open("", "r", { signal: stop.signal });
  await line.held();
  const reader = file.readable.getReader();
  await reader.read();
  stop.abort(reason);
  await assert.rejects(reader.read(), isReason);
  await line.released();
});

test("aborting a writable ends the stages, even under a blocked write", async () => {
  using dir = tempDir();
  using line = await lifeline();
  const template = templateOf(`${line.hold}; sleep 1000; :`);
  const writer = (await template.open(dir.at("out"), "w")).writable.getWriter();
  const write = assert.rejects(writer.write(new Uint8Array(1 << 22)), isReason);
  await line.held();
  await writer.abort(reason);
  await Promise.all([write, line.released()]);
  assert.deepEqual(dir.list(), []);
});

/** Runs `body` in a program whose temporary and working folder is `dir`. */
function program(dir, body, options) {
  return script(
    `import { Template } from "${MODULE}";
    const template = new Template();
    ${body}`,
    { cwd: dir.path, env: { TMPDIR: dir.path }, ...options },
  );
}

test("no run leaves a temporary file, or keeps the program from ending", async () => {
  using dir = tempDir();
  const { stdout, stderr } = await program(
    dir,
    `const left = () => console.log([...Deno.readDirSync(".")].length);
    template.append("cat >$OUT", "-f");
    template.append("grep -q a $IN && echo >$OUT", "ff");
    await template.copy("/dev/null", "out").catch(left);
    const stop = new AbortController();
    const file = await template.open("out", "w", { signal: stop.signal });
    stop.abort();
    await file.close().catch(left);
    await new Response(new Blob(["a"]).stream().pipeThrough(template)).text();
    left();
    await new Template().open("/dev/null", "r");`,
  ).done;
  assert.equal(stdout, "0\n0\n0\n", stderr);
  await eventually(() => dir.list().length === 0);
});

for (const options of ["{}", "{ signal: new AbortController().signal }"]) {
  test(`a killed program leaves no stage and no file, given ${options}`, async () => {
    using dir = tempDir({ out: "old" });
    using line = await lifeline();
    await using child = program(
      dir,
      `template.append(${JSON.stringify(`${line.hold}; sleep 1000`)}, "--");
      const file = await template.open("out", "w", ${options});
      await file.write("part");
      console.log("ready");`,
    );
    await Promise.all([line.held(), child.match(/ready/)]);
    await child.stop("SIGKILL");
    await line.released();
    await eventually(() => dir.list().length === 1);
    assert.equal(dir.read("out"), "old");
  });
}

test("Ctrl-C reaches the stages when no signal was given", async () => {
  using dir = tempDir();
  await using child = program(
    dir,
    `Deno.addSignalListener("SIGINT", () => {});
    template.append(
      "trap 'echo caught >&2; exit' INT; echo ready >&2; while sleep 1; do :; done",
      ".-",
    );
    await template.copy("", "out").catch((error) => console.log(error.name));`,
    { detached: true },
  );
  await child.match(/ready/);
  // A terminal signals the whole process group in its foreground.
  Deno.kill(-child.child.pid, "SIGINT");
  await child.match(/caught/);
  await child.match(/PipelineError/);
  assert.deepEqual(dir.list(), []);
});
