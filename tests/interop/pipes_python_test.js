// Runs everyday commands through Python's `pipes` and through ours, each in a
// folder of its own, and compares the folders afterwards.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { Template } from "../../pipes/mod.ts";
import { tempDir } from "../support/fixtures.js";
import { has, run } from "../support/process.js";

const TOOLS = "tar zip unzip cpio gzip bzip2 xz zstd sha256sum";
// Python 3.13 has no such module.
const ignore = !has("python3", "-W", "ignore", "-c", "import pipes") ||
  !has("sh", "-c", `for t in ${TOOLS}; do command -v $t || exit; done`);

/** Each is used as the start of every name in a case. */
const NAMES = ["plain", "My Photos/a b", `it's "$(touch ran)" [*];\t€`];

const TAR = "tar --sort=name --mtime=@0";

// A case is its stages, its input, and options. `out` is the output's name, if
// not "out". `differs` gives a reason, and our error or the files that we leave otherwise,
// each with the file whose first content it then has.
const CASES = [
  [{ [`${TAR} -cf - "$IN"`]: "f-" }, "folder"],
  [{ [`${TAR} -cf - "$IN"`]: "f-", "gzip -n": "--" }, "file"],
  [{ [`${TAR} -czf "$OUT" "$IN"`]: "ff" }, "link"],
  [{ [`${TAR} -chf "$OUT" "$IN"`]: "ff" }, "folder-link"],
  [{ [`${TAR} -C "$IN" -cf - .`]: "f-" }, "folder/"],
  [
    { [`${TAR} -C "$(dirname "$IN")" -cf - "$(basename "$IN")"`]: "f-" },
    "folder",
  ],
  [{ [`${TAR} -rf "$OUT" "$IN"`]: "ff" }, "file", {
    out: "old.tar",
    update: true,
  }],
  [{ [`${TAR} -cf "$OUT" "$IN"`]: "ff", "tar -tf -": "--" }, "folder"],
  [{ 'tar -tf "$IN"': "f-" }, "old.tar"],
  [{ 'zip -qrX - "$IN"': "f-", 'unzip -p "$IN"': "f-" }, "folder"],
  [{ 'zip -qX "$OUT" "$IN"': "ff" }, "file", { out: "new.zip" }],
  [{ 'zip -qX "$OUT" "$IN"': "ff" }, "file"],
  [
    { 'find "$IN" | sort | cpio -o --quiet': "f-", "cpio -t --quiet": "--" },
    "folder",
  ],
  [{ 'gzip -c "$IN"': "f-" }, "file"],
  [{ 'gzip -c "$IN" >"$OUT"': "ff" }, "link", { out: "old" }],
  [{ 'cp -p "$IN" "$OUT"; gzip -k "$OUT"': "ff" }, "file"],
  [{ bzip2: "--", "bzip2 -d": "--", xz: "--" }, "file", { out: "old-link" }],
  [{ 'xz -c "$IN"': "f-" }, "file", { out: "old-twin" }],
  [{ 'zstd -qf "$IN" -o "$OUT"': "ff" }, "file", { out: "dangling" }],
  [{ 'gzip -k "$IN"': "f-" }, "file"],
  [{ 'find "$IN" -type f': "f-", sort: "--" }, "folder"],
  [{ 'find "$IN" -printf "%y %s %p\\n"': "f-" }, "link"],
  [
    { 'find "$IN" -type f -print0 | sort -z | xargs -0 md5sum': "f-" },
    "folder",
  ],
  [{ 'find "$IN" -type d | sort >"$OUT"': "ff" }, "folder", {
    out: "folder/list",
  }],
  [{ 'for f in "$IN"/*.txt; do wc -c "$f"; done': "f-" }, "folder"],
  [{ 'stat -c "%F %h %n" "$IN"': "f-", cat: "--" }, "old-twin"],
  [{ 'sort -o "$OUT" "$IN"': "ff" }, "file", { out: "file" }],
  [{ 'sort -m -o "$OUT" "$OUT" "$IN"': "ff" }, "file", {
    out: "old",
    update: true,
  }],
  [{ 'sort -o "$OUT"': "-f" }, "/dev/null"],
  [{ 'head -c 9 "$IN"': "f-" }, "/dev/zero"],
  [{ 'cat "$IN" >"$OUT"': "ff" }, "file", { out: "/dev/null" }],
  [{ 'sha256sum "$IN"': "f-" }, "file"],
  [{ 'cksum "$IN" >>"$OUT"': "ff" }, "link", { out: "old", update: true }],
  [{ 'cat >>"$OUT"': "-f" }, "file", { update: true }],
  [{ 'sed -i s/old/new/ "$OUT"': "-f" }, "file", { out: "old", update: true }],
  [{ 'cp "$IN" "$OUT"; cp "$IN" "$OUT".sig': "ff" }, "file", { out: "old" }],
  [{ 'cp "$IN" "$OUT"; echo b >>"$OUT".sig': "ff" }, "file", { out: "old" }],
  [{ 'cp "$IN" "$OUT"; cp "$IN" "$OUT".sig': "ff" }, "file", {
    out: "old-link",
  }],
  [{ 'cp "$IN" "$OUT"; md5sum <"$IN" >"${OUT%.*}".md5': "ff" }, "file", {
    out: "new.dat",
  }],
  [{ 'split -d -l 1 "$IN" "$OUT".': "ff" }, "file"],
  [{ 'ls "$IN" >"$OUT"; cp -RP "$IN" "$OUT".d': "ff" }, "folder"],
  [{ 'cat "$IN" "$IN".sig': "f-" }, "old"],
  [{ 'cp -P "$IN" "$IN".copy': "f-" }, "link"],
  [
    { [`export IN; bash -o pipefail -c 'gzip -c "$IN" | wc -c'`]: "f-" },
    "file",
  ],
  [{ 'cat >>"$OUT"': "-f" }, "file", {
    out: "old",
    differs: ["without `update`, $OUT does not exist at the start", {
      old: "file",
    }],
  }],
  [{ sort: "--" }, "file", {
    out: "file",
    differs: ["Python empties the input before it is read", { file: "sorted" }],
  }],
  [{ 'gzip -dc "$IN" 2>/dev/null': "f-", sort: "--" }, "file", {
    out: "old",
    differs: ["Python misses a failure in an early stage", /ended with code 1/],
  }],
  [{ 'cp "$IN" "$OUT"; sha256sum "$OUT" >"$OUT".sum': "ff" }, "file", {
    differs: ["$OUT is a temporary path", /checksum has the temporary path/],
  }],
  [{ 'cp "$IN" "$OUT"; ln -s "$OUT" "$OUT".latest': "ff" }, "file", {
    differs: ["$OUT is a temporary path", /link or checksum has the temporary/],
  }],
  [{ 'cp -R "$IN" "$OUT"': "ff" }, "folder", {
    differs: ["an output is a file", /made no file at \$OUT/],
  }],
];

const PYTHON = `
import json, os, pipes, sys
for job in json.load(sys.stdin):
    os.chdir(job["folder"])
    template = pipes.Template()
    for command, kind in job["stages"].items():
        template.append(command, kind)
    print(template.copy(job["input"], job["output"]))
`;

/** A folder with the files that the cases use, each named `${name}.${kind}`. */
function makeFolder(name, tar) {
  const files = {
    file: "b\na\nc\n",
    sorted: "a\nb\nc\n",
    old: "old\n",
    "old.sig": "a\n",
    "old.tar": tar,
    "folder/one.txt": "1",
    "folder/sub/two 2.txt": "22",
  };
  const dir = tempDir();
  const at = (kind) => dir.at(`${name}.${kind}`);
  for (const kind in files) {
    Deno.utimeSync(dir.write(`${name}.${kind}`, files[kind]), 1e9, 1e9);
  }
  const links = {
    link: "file",
    "folder-link": "folder",
    "old-link": "old",
    dangling: "later",
  };
  for (const kind in links) {
    Deno.symlinkSync(`${name.split("/").at(-1)}.${links[kind]}`, at(kind));
  }
  Deno.writeTextFileSync(at("twin"), "twin\n");
  Deno.linkSync(at("twin"), at("old-twin"));
  return dir;
}

/** Each path under `root`, with its mode and its content or target. */
function snapshot(root, folder = ".", found = {}) {
  for (const entry of Deno.readDirSync(join(root, folder))) {
    const name = join(folder, entry.name);
    const path = join(root, name);
    const content = entry.isFile
      ? createHash("sha256").update(Deno.readFileSync(path)).digest("hex")
      : entry.isSymlink && Deno.readLinkSync(path);
    found[name] = `${Deno.lstatSync(path).mode.toString(8)} ${content}`;
    if (entry.isDirectory) snapshot(root, name, found);
  }
  return found;
}

async function copyIn(folder, { stages, input, output, update }) {
  const template = new Template();
  for (const [command, kind] of stages) {
    template.append(command, kind, { update });
  }
  const home = Deno.cwd();
  Deno.chdir(folder);
  await template.copy(input, output).finally(() => Deno.chdir(home));
}

/** Python can run only the quoted form on an awkward name. Ours must run both. */
const unquoted = (command) =>
  command.replace(/"(\$(IN|OUT|f)|\$\{OUT.*?\})"/g, "$1")
    .replace(/"(\$\(.*?\))"/g, "$1");

for (const [stages, from, { out = "out", update, differs } = {}] of CASES) {
  const title = `${Object.keys(stages).join(" | ")}, from ${from} to ${out}` +
    (differs
      ? `, differs from Python: ${differs[0]}`
      : ", does as Python does");
  Deno.test(title, { ignore }, async () => {
    using folders = new DisposableStack();
    using seed = tempDir({ first: "1" });
    await run("sh", ["-c", `${TAR} -cf tar first`], { cwd: seed.path });
    const tar = Deno.readFileSync(seed.at("tar"));
    const jobs = NAMES.map((name) => {
      const [input, output] = [from, out]
        .map((kind) => kind.startsWith("/") ? kind : `${name}.${kind}`);
      const folder = folders.use(makeFolder(name, tar)).path;
      return { name, folder, stages, input, output, before: snapshot(folder) };
    });
    const codes = await run("python3", ["-W", "ignore", "-c", PYTHON], {
      input: JSON.stringify(jobs),
    });
    assert.equal(codes, "0\n".repeat(NAMES.length));

    for (const { name, folder, before, ...job } of jobs) {
      const theirs = snapshot(folder);
      for (const form of name === "plain" ? [String] : [String, unquoted]) {
        const { path } = folders.use(makeFolder(name, tar));
        const copying = copyIn(path, {
          ...job,
          update,
          stages: Object.entries(stages).map(([c, kind]) => [form(c), kind]),
        });
        let expected = theirs;
        if (differs?.[1] instanceof RegExp) {
          await assert.rejects(copying, differs[1]);
          expected = before;
        } else {
          await copying;
          for (const [kind, like] of Object.entries(differs?.[1] ?? {})) {
            const content = before[`${name}.${like}`];
            expected = { ...expected, [`${name}.${kind}`]: content };
          }
        }
        assert.deepEqual(snapshot(path), expected);
        if (differs) assert.notDeepEqual(expected, theirs);
      }
    }
  });
}
