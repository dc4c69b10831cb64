import assert from "node:assert/strict";
import * as fc from "fast-check";
import { quote } from "../../pipes/mod.ts";
import { SEEDED, tempDir } from "../support/fixtures.js";
import { script } from "../support/process.js";
import { MODULE, templateOf, test } from "./support.js";

const outputOf = async (command, path) =>
  await (await templateOf([command, "f-"]).open(path, "r")).text();

/** Each prints the name that it was given, between brackets. */
const DIRECT = [
  "printf [%s] $IN",
  "! grep -e ssh -e '/^eval /' $IN $(ls $NONE /dev/null) && printf [%s] $IN",
  'printf [%s] "$IN"',
  "printf [%s] ${IN%.none}",
  "printf '[%s]' \"$(printf %s $IN)\"",
  "printf [%s] $(dirname $IN)/`basename $IN`",
  "name=$IN; printf [%s] $name",
  "for name in $IN; do printf [%s] ${name}; done",
  'printf %s "[$IN]" # it\'s $IN',
  "sh -c 'printf [%s] $IN'",
  "sh -c 'printf [%s] \"$1\"' sh $IN",
  'sh -c "printf [%s] \\"\\$IN\\""',
  "eval 'printf [%s] \"$IN\"'",
  "args='[%s%s] x'; printf $args $IN | sed 1s/x//",
  "test $(($(wc -c <$IN) + 1)) = 1 && printf [%s] $IN",
  "find $IN -print0 | xargs -0 printf [%s]",
];

/** In each, quotes around the variable would not keep a name whole. */
const INDIRECT = [
  'sh -c "cat $IN"',
  "sh -c \"cat '$IN'\"",
  "sh -c 'cat '$IN",
  'sh -c "cat \\$IN"',
  'eval cat "$IN"',
  'if true; then A=1 eval cat "$IN"; fi',
  "name=$IN; eval cat $name",
  'line="cat $IN"; $line',
  'echo cat "$IN" | sh',
  "echo $IN | xargs cat",
  "sh <<END\ncat $IN\nEND",
  "show() { cat $1; }; show $IN",
  "cat $(ls $IN)",
  'awk "BEGIN { system(\\"cat $IN\\") }"',
  "trap 'cat $IN' EXIT",
];

test("$IN is the real name, with quotes or without", async () => {
  const unit = fc.constantFrom(..." \t\n'\"\\*?[];&é", "$(exit)", "`", "$x");
  await fc.assert(
    fc.asyncProperty(fc.string({ unit, minLength: 1 }), async (name) => {
      using dir = tempDir({ [`${name}.txt`]: "", "other.txt": "" });
      const path = dir.at(`${name}.txt`);
      await Promise.all(DIRECT.map(async (command) => {
        assert.equal(await outputOf(command, path), `[${path}]`, command);
      }));
    }),
    { ...SEEDED, numRuns: 6, examples: [["*"], ["a b"]] },
  );
});

test("a command that might split a name or run it is refused before it starts", async () => {
  using dir = tempDir({ "a b": "" });
  const touch = `touch ${quote(dir.at("ran"))}`;
  for (const command of INDIRECT) {
    await assert.rejects(outputOf(`${touch}; ${command}`, dir.at("a b")), {
      name: "TypeError",
      message: /^Cannot read ".*a b": .* might split that name or run it/,
    }, command);
  }
  assert.deepEqual(dir.list(), ["a b"]);
});

test("such a command gets the file itself where only its folder's name is awkward", async () => {
  using dir = tempDir({ "a; b/Zürich,1": "text" });
  const path = dir.at("a; b/Zürich,1");
  for (const command of INDIRECT) {
    assert.equal(await outputOf(command, path), "text", command);
  }
  await outputOf('eval test ! -h "$IN"', path);
});

test("such a command can write an output of any name, but nothing beside it", async () => {
  using dir = tempDir();
  const copy = (command) => templateOf([command, ".f"]).copy("", dir.at("a;b"));
  await copy('sh -c "echo one >$OUT"');
  await assert.rejects(
    copy('sh -c "echo two | tee $OUT >$OUT.sig"'),
    /made "a_b.sig" beside it, but it could not be given the real name/,
  );
  assert.deepEqual([dir.list(), dir.read("a;b")], [["a;b"], "one\n"]);
});

test("a relative name is not taken for a host or an assignment", async () => {
  using dir = tempDir({ "12:00": "a", "n=1": "b", "+2": "c" });
  const { stdout, stderr } = await script(
    `import { Template } from "${MODULE}";
    const template = new Template();
    template.append("echo $IN; awk 1 $IN", "f-");
    for (const name of ["12:00", "n=1", "+2"]) {
      await template.copy(name, "/dev/stdout");
    }`,
    { cwd: dir.path },
  ).done;
  assert.equal(stdout, "./12:00\na\n./n=1\nb\n./+2\nc\n", stderr);
});
