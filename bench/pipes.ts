// Times each way of running a template against the same pipeline in /bin/sh,
// and shows that memory does not grow with the data.
// Run: deno run -A bench/pipes.ts

import { resourceUsage } from "node:process";
import { quote, Template } from "../pipes/mod.ts";

const MIB = 1024 * 1024;
const SIZE = 1000;
const ROUNDS = 5;
const TIME_LIMIT = 600_000;

const BLOCK = new TextEncoder().encode("sixteen letters\n".repeat(MIB / 16));
/** One that works on its data, and one where moving the data is all the cost. */
const PIPELINES = [["tr a-z A-Z", "tr A-M a-m"], ["cat", "cat"]];

/** A way to run a pipeline. Each side gives a count of bytes, or writes `to`. */
interface Form {
  ours(template: Template, from: string, to: string): Promise<number | void>;
  shell(pipeline: string, from: string, to: string): string;
}

const FORMS: Record<string, Form> = {
  "copy": {
    ours: (template, from, to) => template.copy(from, to),
    shell: (pipeline, from, to) => `<${from} ${pipeline} >${to}`,
  },
  "open r": {
    async ours(template, from) {
      await using file = await template.open(from, "r");
      let size = 0;
      for await (const chunk of file.readable) size += chunk.length;
      return size;
    },
    shell: (pipeline, from) => `<${from} ${pipeline} | wc -c`,
  },
  "byob r": {
    async ours(template, from) {
      await using file = await template.open(from, "r");
      const reader = file.readable.getReader({ mode: "byob" });
      let size = 0, block = new ArrayBuffer(65536);
      while (true) {
        const { done, value } = await reader.read(new Uint8Array(block));
        if (done) return size;
        size += value.length;
        block = value.buffer;
      }
    },
    shell: (pipeline, from) => `<${from} ${pipeline} | wc -c`,
  },
  "open w": {
    async ours(template, from, to) {
      // The same bytes from memory, so that Deno's file reading is not timed.
      const { size } = await Deno.stat(from);
      await using file = await template.open(to, "w");
      for (let sent = 0; sent < size; sent += MIB) await file.write(BLOCK);
    },
    shell: (pipeline, from, to) => `cat ${from} | ${pipeline} >${to}`,
  },
};

const signal = AbortSignal.timeout(TIME_LIMIT);

function templateOf(commands: string[]): Template {
  const template = new Template({ signal });
  for (const command of commands) template.append(command, "--");
  return template;
}

async function output(command: string, ...args: string[]): Promise<string> {
  const { success, stdout } = await new Deno.Command(command, {
    args,
    signal,
    stderr: "inherit",
  }).output();
  if (!success) throw new Error(`Failed: ${command} ${args.join(" ")}`);
  return new TextDecoder().decode(stdout).trim();
}

const sh = (line: string) => output("/bin/sh", "-c", line);

async function timed<T>(work: () => Promise<T>): Promise<[number, T]> {
  const start = performance.now();
  const result = await work();
  return [performance.now() - start, result];
}

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

async function makeInput(path: string, size: number): Promise<string> {
  await Deno.writeFile(path, ReadableStream.from(Array(size).fill(BLOCK)));
  return path;
}

async function compare(name: string, commands: string[], from: string) {
  const form = FORMS[name];
  const pipeline = commands.join(" | ");
  const [ourFile, theirFile] = [`${from}.ours`, `${from}.shell`];
  const ours = () =>
    timed(() => form.ours(templateOf(commands), from, ourFile));
  const theirs = () =>
    timed(() => sh(form.shell(pipeline, quote(from), quote(theirFile))));

  const ratios = [], speeds = [];
  // Round 0 only warms the caches.
  for (let round = 0; round <= ROUNDS; round++) {
    const early = round % 2 === 0 ? await theirs() : undefined;
    const [ourTime, size] = await ours();
    const [theirTime, theirSize] = early ?? await theirs();
    if (size === undefined) {
      await output("cmp", ourFile, theirFile);
      await Promise.all([Deno.remove(ourFile), Deno.remove(theirFile)]);
    } else if (size !== SIZE * MIB || size !== Number(theirSize)) {
      throw new Error(`Read ${size} bytes, and the shell ${theirSize}`);
    }
    if (round === 0) continue;
    ratios.push(theirTime / ourTime);
    speeds.push(SIZE * 1000 / ourTime);
  }
  const ratio = median(ratios);
  const range = [Math.min(...ratios), Math.max(...ratios)];
  console.log(
    `${name.padEnd(8)}${pipeline.padEnd(25)}` +
      `${median(speeds).toFixed(0).padStart(5)} MiB/s  ` +
      `${ratio.toFixed(2)} (${range.map((r) => r.toFixed(2)).join(" to ")})`,
  );
}

/** A peak never falls and outlasts `exec`, so a small shell forks for each. */
function peakOf(name: string, from: string): Promise<string> {
  const words = [Deno.execPath(), "run", "-A", import.meta.url, name, from];
  return sh(`${words.map(quote).join(" ")}; exit`);
}

async function main() {
  const folder = await Deno.makeTempDir();
  try {
    const large = await makeInput(`${folder}/large`, SIZE);
    const small = await makeInput(`${folder}/small`, SIZE / 10);
    using file = await Deno.open(large);
    // Or the kernel would write the input back while the clock runs.
    await file.sync();
    console.log(
      `Speed over ${SIZE} MiB as a share of the shell's, ` +
        `median of ${ROUNDS}`,
    );
    for (const commands of PIPELINES) {
      for (const name in FORMS) await compare(name, commands, large);
    }
    console.log(`\nPeak resident MiB for ${SIZE / 10} and ${SIZE} MiB of data`);
    for (const name in FORMS) {
      const peaks = [await peakOf(name, small), await peakOf(name, large)];
      console.log(name.padEnd(8) + peaks.join("  "));
    }
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

if (Deno.args.length === 0) await main();
else {
  const [name, from] = Deno.args;
  await FORMS[name].ours(templateOf(PIPELINES[1]), from, "/dev/null");
  console.log((resourceUsage().maxRSS / 1024).toFixed(0));
}
