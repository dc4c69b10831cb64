// How long a script takes that only imports the package, beside an empty one.

import { median, ROOT } from "./process.ts";
import { write } from "./sides.ts";

const ROUNDS = 41;

function millisecondsOf(root: string, script: string): number {
  const args = ["run", "-q", "--config", `${root}deno.json`, script];
  const start = performance.now();
  const { success } = new Deno.Command(Deno.execPath(), { args }).outputSync();
  if (!success) throw new Error(`${script} has failed`);
  return performance.now() - start;
}

/** `revisionRoot` is where another revision is unpacked, if one is. */
export function importTime(revisionRoot?: string): void {
  const empty = write("empty.js", "");
  const scripts = [
    { name: "an empty script", root: ROOT, script: empty },
    ...["mod.ts", "socketserver/mod.ts", "smtpd/mod.ts"].map((name) => ({
      name,
      root: ROOT,
      script: ROOT + name,
    })),
    ...revisionRoot
      ? [{
        name: "the revision's mod.ts",
        root: revisionRoot,
        script: `${revisionRoot}mod.ts`,
      }]
      : [],
  ];
  // The first round fills Deno's caches, and is dropped.
  const rounds = Array.from(
    { length: ROUNDS + 1 },
    () => scripts.map(({ root, script }) => millisecondsOf(root, script)),
  ).slice(1);
  for (const [i, { name }] of scripts.entries()) {
    const ms = median(rounds.map((times) => times[i]));
    const ratio = median(rounds.map((times) => times[i] / times[0]));
    console.log(`  ${name}: ${ms.toFixed(0)} ms, ${ratio.toFixed(2)} times`);
  }
}
