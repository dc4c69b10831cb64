import { ROOT } from "./fixtures.js";
import { Process } from "./process.js";

/** The flags that an example's "Run:" line states. */
export function flagsOf(name) {
  const source = Deno.readTextFileSync(`${ROOT}examples/${name}`);
  return new RegExp(`^// Run: deno run (.*) examples/${name}`, "m").exec(
    source,
  )[1].split(" ");
}

/** Starts an example with just those flags. */
export function example(
  name,
  args = [],
  { flags = flagsOf(name), ...options } = {},
) {
  const all = [
    "run",
    "-q",
    "--no-prompt",
    ...flags,
    `examples/${name}`,
    ...args,
  ];
  const process = new Process(Deno.execPath(), all, { cwd: ROOT, ...options });
  process.address = async () => ({
    hostname: "127.0.0.1",
    port: Number((await process.match(/127\.0\.0\.1[: ](\d+)\D/))[1]),
  });
  return process;
}
