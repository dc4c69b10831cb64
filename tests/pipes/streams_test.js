import assert from "node:assert/strict";
import { PipelineError } from "../../pipes/mod.ts";
import { settled, tempDir } from "../support/fixtures.js";
import { script } from "../support/process.js";
import {
  codesOf,
  endless,
  lifeline,
  MODULE,
  templateOf,
  test,
} from "./support.js";

const textOf = (stream) => new Response(stream).text();
const through = (template, data) =>
  new Blob([data]).stream().pipeThrough(template);

test("every byte survives writing, reading and pipeThrough", async () => {
  using dir = tempDir();
  const data = Uint8Array.from({ length: 1 << 20 }, (_, i) => i % 257);
  const template = templateOf("cat", "cat");
  const writer = await template.open(dir.at("file"), "w");
  await new Blob([data]).stream().pipeTo(writer.writable);
  const reader = await template.open(dir.at("file"), "r");
  assert.deepEqual(await reader.bytes(), data);
  assert.deepEqual(await new Response(through(template, data)).bytes(), data);
});

test("a BYOB reader gets the output in the room that it offers", async () => {
  const file = await templateOf(["printf abcde", ".-"]).open("", "r");
  const reader = file.readable.getReader({ mode: "byob" });
  const pieces = [];
  while (true) {
    const { done, value } = await reader.read(new Uint8Array(8).subarray(6));
    if (done) break;
    pieces.push(new TextDecoder().decode(value));
  }
  assert.deepEqual(pieces, ["ab", "cd", "e"]);
});

test("await using closes both kinds of file", async () => {
  using dir = tempDir();
  const template = templateOf("tr a-z A-Z");
  {
    await using file = await template.open(dir.at("file"), "w");
    file.write("héllo ");
    file.write(new TextEncoder().encode("world"));
  }
  await using file = await templateOf("cat").open(dir.at("file"), "r");
  assert.match(await file.text(), /^H.LLO WORLD$/);
});

test("a closed file can be closed again, but not used", async () => {
  using dir = tempDir();
  const writer = await templateOf("cat").open(dir.at("file"), "w");
  await assert.rejects(writer.write(5), /Cannot write 5/);
  await writer.write("kept");
  await Promise.all([writer.close(), writer.close()]);
  await assert.rejects(writer.write("late"), /it is closed/);
  assert.equal(dir.read("file"), "kept");
  const reader = await templateOf("cat").open(dir.at("file"), "r");
  await Promise.all([reader.close(), reader.close()]);
  await assert.rejects(reader.text(), /it is closed/);
});

test("a reader gets the output of a failed pipeline, then its error", async () => {
  const file = await templateOf(["echo a; exit 3", ".-"]).open("", "r");
  const reader = file.readable.getReader();
  assert.deepEqual((await reader.read()).value, Uint8Array.of(97, 10));
  assert.deepEqual(await codesOf(file.close()), [3]);
  const stream = through(templateOf("cat; exit 4"), "a");
  assert.deepEqual(await codesOf(textOf(stream)), [4]);
});

test("a write to a failed pipeline rejects with the PipelineError", async () => {
  using dir = tempDir({ out: "old" });
  const file = await templateOf("cat", "exit 5").open(dir.at("out"), "w");
  const flood = async () => {
    while (true) await file.write(new Uint8Array(65536));
  };
  assert.deepEqual(await codesOf(flood()), [141, 5]);
  assert.deepEqual(await codesOf(file.write("more")), [141, 5]);
  assert.deepEqual(await codesOf(file.close()), [141, 5]);
  assert.deepEqual([dir.list(), dir.read("out")], [["out"], "old"]);
});

test("await using throws a failure once, whoever meets it first", async () => {
  const template = templateOf("exit 6");
  const uses = [
    ["r", (file) => file.text()],
    ["w", (file) => file.write(new Uint8Array(1 << 22))],
    ["w", () => {}],
  ];
  for (const [mode, use] of uses) {
    await assert.rejects(async () => {
      await using file = await template.open("/dev/null", mode);
      await use(file);
    }, PipelineError);
  }
});

test("a pipeline that has had enough drops what is written later", async () => {
  using dir = tempDir();
  const file = await templateOf("head -n 1").open(dir.at("out"), "w");
  for (let i = 0; i < 4; i++) await file.write("line\n".repeat(100_000));
  await file.close();
  assert.equal(dir.read("out"), "line\n");
});

test("a source that fails, or gives a bad chunk, leaves the file as it was", async () => {
  using dir = tempDir({ out: "old" });
  async function* failing() {
    yield "part";
    throw new Error("lost");
  }
  for (const [source, error] of [[failing(), /lost/], [["a", 5], /write 5/]]) {
    await using file = await templateOf("cat").open(dir.at("out"), "w");
    const piping = ReadableStream.from(source).pipeTo(file.writable);
    await assert.rejects(piping, error);
    assert.deepEqual([dir.list(), dir.read("out")], [["out"], "old"]);
  }
});

test("stages cut off because the program stopped reading have not failed", async () => {
  const commands = [
    "yes",
    "trap '' PIPE; while echo y; do :; done 2>/dev/null; exit 1",
    "echo y; sleep 1000; exit 1",
  ];
  for (const command of commands) {
    using line = await lifeline();
    const template = templateOf([`${line.hold}; ${command}`, ".-"], "cat");
    await using file = await template.open("", "r");
    await line.held();
    for await (const chunk of file.readable) {
      assert.equal(chunk[0], "y".charCodeAt(0));
      break;
    }
    await file.close();
    await line.released();
  }
});

test("one template serves pipeThrough twice in a chain", async () => {
  const template = templateOf("tr a-y b-z");
  assert.equal(await textOf(through(template, "a").pipeThrough(template)), "c");
});

test("output flows while the input is still open", async () => {
  const { readable, writable } = templateOf("cat");
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  await writer.write("a");
  assert.deepEqual((await reader.read()).value, Uint8Array.of(97));
  await writer.close();
  assert.ok((await reader.read()).done);
});

test("pipeThrough cancels its source when no more is wanted", async () => {
  const first = endless();
  const head = first.stream.pipeThrough(templateOf("head -n 1"));
  assert.equal(await textOf(head), "y\n");
  await first.cancelled;

  const second = endless();
  for await (const _ of second.stream.pipeThrough(templateOf("cat"))) break;
  await second.cancelled;
});

test("pipeThrough passes on the error of its source", async () => {
  async function* failing(chunks) {
    yield* chunks;
    throw new Error("lost");
  }
  for (const chunks of [[], ["part"]]) {
    const source = ReadableStream.from(failing(chunks));
    await assert.rejects(textOf(source.pipeThrough(templateOf("cat"))), /lost/);
  }
});

test("output that no one reads holds the source back", async () => {
  let sent = 0;
  const source = new ReadableStream({
    pull(controller) {
      controller.enqueue(new Uint8Array(65536));
      sent += 65536;
    },
  });
  const output = source.pipeThrough(templateOf("cat"));
  assert.ok(await settled(() => sent) < 1 << 24);
  await output.cancel();
});

test("what a stage prints beside $OUT stays out of the data", async () => {
  const command = `printf noise; printf data >$OUT`;
  const { stdout, stderr } = await script(`
    import { Template } from "${MODULE}";
    const template = new Template();
    template.append("${command}", ".f");
    console.log(await (await template.open("", "r")).text());
  `).done;
  assert.deepEqual([stdout, stderr], ["data\n", "noise"]);
});

test("a write that fails for a reason of our own fails the run", async () => {
  using dir = tempDir();
  const file = await templateOf("cat").open(dir.at("out"), "w");
  const { write } = WritableStreamDefaultWriter.prototype;
  const error = new Error("No memory");
  WritableStreamDefaultWriter.prototype.write = () => {
    WritableStreamDefaultWriter.prototype.write = write;
    return Promise.reject(error);
  };
  await assert.rejects(file.write("lost"), error);
  await assert.rejects(file.close(), error);
  assert.deepEqual(dir.list(), []);
});
