import assert from "node:assert/strict";
import { tempDir } from "../support/fixtures.js";
import { codesOf, copied, templateOf, test } from "./support.js";

test("a failure in any stage reports every command and code", async () => {
  for (const at of [0, 1, 2]) {
    const stages = [0, 1, 2].map((i) =>
      i === at
        ? { command: "cat; exit 7", code: 7, stderr: "" }
        : { command: "cat", code: 0, stderr: "" }
    );
    const template = templateOf(...stages.map(({ command }) => command));
    await assert.rejects(copied(template, "data"), {
      name: "PipelineError",
      message: 'The pipeline failed: "cat; exit 7" ended with code 7',
      stages,
    });
  }
});

test("no way of writing a command disturbs its neighbours", async () => {
  const template = templateOf(
    "tr a b # a comment",
    "cd /\nread line\necho $line\nexit 0\necho unreached",
    "exec tr b c",
    "read line; cat <<END\n$line'\nEND",
  );
  assert.equal(await copied(template, "a\n"), "c'\n");
});

test("a syntax error, a missing program and a kill are one stage's failure", async () => {
  const codesFor = (command) => {
    const quiet = `exec 2>/dev/null\n${command}`;
    return codesOf(copied(templateOf("true", quiet, "cat")));
  };
  const [before, syntax, after] = await codesFor("echo 'open ) }");
  assert.deepEqual([before, syntax > 0, after], [0, true, 0]);
  assert.deepEqual(await codesFor("/no/such/program"), [0, 127, 0]);
  assert.deepEqual(await codesFor("kill -s INT $$"), [0, 130, 0]);
});

test("a stage that waits for a failed one's file never starts", async () => {
  const template = templateOf("exit 3", "cat", ["cat $IN", "f-"], "cat");
  assert.deepEqual(await codesOf(copied(template)), [3, 0, null, null]);
});

test("a stage that makes no file at $OUT has failed", async () => {
  const template = templateOf([": $OUT", "-f"]);
  await assert.rejects(copied(template), /": \$OUT" made no file at \$OUT/);
});

test("stages cut off by a later one have not failed", async () => {
  const template = templateOf(["yes", ".-"], "cat", "head -n 2");
  assert.equal(await copied(template), "y\ny\n");
  template.append("cat $IN", "f-");
  assert.equal(await copied(template), "y\ny\n");
});

test("only the stage that failed is blamed, not those it cut off", async () => {
  await assert.rejects(copied(templateOf(["yes", ".-"], "exit 4")), {
    message: 'The pipeline failed: "exit 4" ended with code 4',
    stages: [{ command: "yes", code: 141, stderr: "" }, {
      command: "exit 4",
      code: 4,
      stderr: "",
    }],
  });
});

test("code 141 is a failure where nothing cut the stage off", async () => {
  assert.deepEqual(await codesOf(copied(templateOf("exit 141"))), [141]);
  const template = templateOf("exit 141", "cat");
  assert.deepEqual(await codesOf(copied(template)), [141, 0]);
});

test("a pipeline whose own shell is killed has failed", async () => {
  const template = templateOf("kill -s KILL $PPID");
  assert.deepEqual(await codesOf(copied(template)), [null]);
});

test("a failed copy leaves an old file as it was, and makes no new one", async () => {
  using dir = tempDir({ in: "new", old: "old" });
  for (const stage of ["cat; false", ["cp $IN $OUT; false", "ff"]]) {
    for (const name of ["old", "fresh"]) {
      const copy = templateOf(stage).copy(dir.at("in"), dir.at(name));
      assert.deepEqual(await codesOf(copy), [1]);
    }
  }
  assert.deepEqual(dir.list(), ["in", "old"]);
  assert.equal(dir.read("old"), "old");
});
