import assert from "node:assert/strict";
import { quote, Template } from "../../pipes/mod.ts";
import { tempDir } from "../support/fixtures.js";
import { denoRun, Process, run, script } from "../support/process.js";
import { fifo, MODULE, test } from "./support.js";

/** A program that runs these stages, and prints their `stderr` as JSON. */
const source = (stages, { output = "/dev/null", debug = false } = {}) =>
  `import { Template } from "${MODULE}";
  const template = new Template();
  template.debug(${debug});
  for (const stage of ${JSON.stringify(stages)}) template.append(...stage);
  const stages = await template.copy("/dev/null", "${output}")
    .then(() => [], (error) => error.stages);
  console.log(JSON.stringify(stages.map((stage) => stage.stderr)));`;

async function printed(stages, options) {
  const { stdout, stderr } = await script(source(stages, options)).done;
  assert.ok(stdout, stderr);
  return { tails: JSON.parse(stdout), stderr };
}

test("each stage of an error has what it printed, and no other's", async () => {
  const { tails, stderr } = await printed([
    ["echo one >&2; : $IN", "f-"],
    ["cat; printf two; echo too >/dev/stderr; : >$OUT", "-f"],
    ["printf three >&2; false", "--"],
    ["echo never >&2; : $IN", "f-"],
  ]);
  assert.deepEqual(tails, ["one\n", "twotoo\n", "three", ""]);
  assert.deepEqual([...stderr].sort(), [...tails.join("")].sort());
});

test("only the last 4 KiB are kept, from a whole character on", async () => {
  const flood = `yes €€€ | head -n 100000 >&2; printf 'the end.' >&2; false`;
  const { tails: [tail], stderr } = await printed([[flood, "--"]]);
  assert.equal(stderr, `${"€€€\n".repeat(100_000)}the end.`);
  assert.equal(tail, `€€\n${"€€€\n".repeat(408)}the end.`);
});

test("a stage's messages arrive while it runs, without a line end too", async () => {
  using dir = tempDir();
  const answer = await fifo(dir.at("answer"));
  const ask = `printf 'Go on? ' >&2; read a <${quote(answer)}; exit $a`;
  await using child = script(source([[ask, "--"]]));
  await child.match(/Go on\? /);
  await Deno.writeTextFile(answer, "1\n");
  assert.equal((await child.done).stdout, '["Go on? "]\n');
});

test("data that is sent to /dev/stderr is not a stage's message", async () => {
  const stages = [["echo data; echo message >&2; false", "--"]];
  const { tails, stderr } = await printed(stages, { output: "/dev/stderr" });
  assert.deepEqual([tails, stderr], [["message\n"], "data\nmessage\n"]);
});

test("a background process holds up neither the run nor the program, and is still heard", async () => {
  using dir = tempDir();
  const go = await fifo(dir.at("go"));
  const daemon = `{ read a <${
    quote(go)
  }; echo late >&2; echo later >&2; } >/dev/null &`;
  await using child = script(
    source([[`${daemon} echo early >&2; false`, "--"]]),
  );
  await child.child.status;
  await Deno.writeTextFile(go, "\n");
  const { stdout, stderr } = await child.done;
  assert.deepEqual([stdout, stderr], [
    '["early\\n"]\n',
    "early\nlate\nlater\n",
  ]);
});

async function assertSurvives(redirection) {
  const noisy = "yes | head -n 100000 >&2 && echo done >&2 && exit 3";
  const deno = [Deno.execPath(), ...denoRun("-A", "-")].map(quote).join(" ");
  const { stdout } = await new Process(
    "/bin/sh",
    ["-c", `exec 4>&1; ${deno} ${redirection}`],
    { input: source([[noisy, "--"]], { debug: true }) },
  ).done;
  assert.match(JSON.parse(stdout)[0], /y\n.*done\n.*exit 3\n$/s);
}

test(
  "standard error on a full disk stops neither a stage nor the program",
  () => assertSurvives("2>/dev/full"),
  "linuxDevices",
);

test("standard error that no one reads stops neither a stage nor the program", () =>
  assertSurvives("2>&1 >&4 | true"));

test("a command too long to start leaves nothing running", async () => {
  const template = new Template();
  template.append(`: ${"a".repeat(1 << 21)}`, "--");
  await assert.rejects(template.copy("/dev/null", "/dev/null"), /too long/);
});

test('with stderr: "inherit", a stage has the program\'s own standard error', async () => {
  using dir = tempDir({
    "main.js": `import { Template } from "${MODULE}";
      const template = new Template({ stderr: "inherit" });
      template.append("test -f /dev/stderr; echo $? >&2; false", "..");
      const tail = (error) => console.log([error.stages[0].stderr]);
      await template.clone().copy("", "").catch(tail);
      await template.copy("", "", { stderr: "piped" }).catch(tail);`,
  });
  const deno = [Deno.execPath(), ...denoRun("-A", "main.js")].map(quote);
  const line = `${deno.join(" ")} 2>>log`;
  const stdout = await run("/bin/sh", ["-c", line], { cwd: dir.path });
  assert.deepEqual([stdout, dir.read("log")], [
    '[ "" ]\n[ "1\\n" ]\n',
    "0\n1\n",
  ]);
});
