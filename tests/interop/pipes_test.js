import assert from "node:assert/strict";
import { CONTROL_FUNCTIONS } from "../../pipes/_control_functions.ts";
import { Script } from "../../pipes/_script.ts";
import { parseStage } from "../../pipes/_stage.ts";
import { TEE_SOURCE } from "../../pipes/_stderr.ts";
import { has, Process } from "../support/process.js";

const ignore = !has("shellcheck", "--version");

async function assertClean(input, ...flags) {
  const args = ["--shell=sh", ...flags, "-"];
  const { code, stdout } = await new Process("shellcheck", args, { input })
    .done;
  assert.deepEqual({ code, stdout }, { code: 0, stdout: "" });
}

Deno.test(
  "shellcheck passes the control shell's functions",
  { ignore },
  () => assertClean(CONTROL_FUNCTIONS),
);

Deno.test(
  "shellcheck passes the reader of standard error",
  { ignore },
  () => assertClean(TEE_SOURCE),
);

Deno.test(
  "shellcheck passes the script of every kind of stage",
  { ignore },
  async () => {
    const paths = {
      scratch: "/tmp/a",
      input: "in",
      output: "out",
      staged: "new",
    };
    for (
      const kinds of [["--", "-f", "ff", "f-"], [".-", "-."], ["f-", "-f"]]
    ) {
      const stages = kinds.map((kind) => parseStage("tool $IN $OUT", kind));
      for (const ends of [paths, { scratch: paths.scratch }]) {
        // SC2016 is about `$` in single quotes, which is how a command is passed.
        await assertClean(
          new Script(stages, ends).source(false),
          "--exclude=SC2016",
        );
      }
    }
  },
);
