// The memory that reading a document of nearly `maxSize` takes, beside Python's.
// Run: deno run -A bench/xmlrpc.ts

import { Buffer } from "node:buffer";
import { resourceUsage } from "node:process";
import { loads } from "../xmlrpc/mod.ts";

const SIZE = 33_000_000;
const HEAP = "--v8-flags=--max-old-space-size=256";

const text = (
  unit: string,
  start = "",
) => [`<string>${start}`, unit, "</string>"];
const list = (unit: string) => ["<array><data>", unit, "</data></array>"];

/** Each is a start, a part that is repeated, and an end. */
const SHAPES: Record<string, string[]> = {
  "one string": text("sixteen letters\n"),
  "CRLF line ends": text("a\r\n"),
  "CRLF, beyond Latin-1": text("a\r\n", "€"),
  "references": text("a&lt;"),
  "references, after a comment": text("a&lt;", "<!---->€"),
  "CDATA sections": text("<![CDATA[a]]>b"),
  "brackets in CDATA": ["<string><![CDATA[€", "]a", "]]></string>"],
  "base64": ["<base64>", `${"QUJD".repeat(19)}\r\n`, "</base64>"],
  "integers": list("<value><int>7</int></value>"),
  "structs": list(
    "<value><struct><member><name>id</name><value>a longer string</value></member></struct></value>",
  ),
  "arrays of one": list("<value><array><data><value/></data></array></value>"),
  "base64 of 16 bytes": list(
    `<value><base64>${"QUJD".repeat(5)}QQ==</base64></value>`,
  ),
};

const PYTHON = `
import resource, sys, xmlrpc.client
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before = peak()
xmlrpc.client.loads(open(sys.argv[1], "rb").read())
print(peak() - before)`;

/** What a command adds to its peak, as a multiple of the document's size. */
async function growth(...command: string[]): Promise<number> {
  // A peak outlasts `exec`, so a small shell forks for each.
  const { success, stdout } = await new Deno.Command("/bin/sh", {
    args: ["-c", '"$@"; exit', "sh", ...command],
  }).output();
  return success ? Number(new TextDecoder().decode(stdout)) * 1024 / SIZE : NaN;
}

async function main() {
  const path = await Deno.makeTempFile();
  console.log(
    "Peak resident memory that reading 33 MB adds, as a multiple of that size.\n" +
      "It includes the document and its values. Our heap is 256 MB.\n\n" +
      `${"".padEnd(28)}   ours Python  ratio`,
  );
  try {
    for (const [name, [start, unit, end]] of Object.entries(SHAPES)) {
      const content = unit.repeat(SIZE / Buffer.byteLength(unit));
      await Deno.writeTextFile(
        path,
        `<methodResponse><params><param><value>${start}${content}${end}</value></param></params></methodResponse>`,
      );
      const ours = await growth(
        Deno.execPath(),
        "run",
        "-A",
        HEAP,
        import.meta.url,
        path,
      );
      const python = await growth("python3", "-c", PYTHON, path);
      const cells = [ours, python, ours / python].map((figure) =>
        (isNaN(figure) ? "failed" : figure.toFixed(1)).padStart(7)
      );
      console.log(name.padEnd(28) + cells.join(""));
      if (isNaN(ours)) Deno.exitCode = 1;
    }
  } finally {
    await Deno.remove(path);
  }
}

if (Deno.args.length === 0) await main();
else {
  const before = resourceUsage().maxRSS;
  loads(Deno.readFileSync(Deno.args[0]));
  console.log(resourceUsage().maxRSS - before);
}
