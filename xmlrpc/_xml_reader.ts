// Reads any document through saxes, which decides what is well-formed.

import { excerpt } from "../_internal/base/escape.ts";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { Builder, type Tree } from "./_builder.ts";
import { MemoryBudget } from "./_memory.ts";
import type { CodecSettings } from "./_settings.ts";

// Never called. It makes Deno download the package along with this one.
const _importSaxes = () => import("saxes");
type Saxes = Awaited<ReturnType<typeof _importSaxes>>;
let saxes: Saxes | undefined;

/** Exists only in a bundle, whose maker has put the package behind it. */
declare const require: ((name: string) => Saxes) | undefined;

/** Few documents need it, and importing it takes as long as starting Deno. */
function loadSaxes(): Saxes {
  if (typeof require === "function") return require("saxes");
  const { createRequire } = getBuiltinModule("node:module");
  return createRequire(import.meta.resolve("saxes"))("saxes");
}

/** XML-RPC has none but namespaces, and the parser keeps them all. */
const MAX_ATTRIBUTES = 100;

/** Reads any document, or says what is wrong with it. */
export function readXml(xml: string, settings: CodecSettings): Tree {
  const budget = new MemoryBudget(xml, settings.maxSize);
  const builder = new Builder(settings, budget);
  const parser = new (saxes ??= loadSaxes()).SaxesParser({
    defaultXMLVersion: "1.0",
    forceXMLVersion: true,
  });
  // Raw control characters pass: Supervisor, for one, sends them in its logs. Only
  // the wording tells that error from others, so deno.json pins saxes's version.
  parser.fail = (message) => {
    if (message === "disallowed character.") return parser;
    const [problem, name] = message.replace(/\.$/, "").split(": ");
    throw new SyntaxError(
      `Malformed XML at line ${parser.line}, column ${parser.column}: ` +
        (name ? `${problem} ${excerpt(name)}` : problem),
    );
  };
  let attributes = 0;
  parser.on("attribute", () => {
    if (++attributes <= MAX_ATTRIBUTES) return;
    parser.fail(`an element has over ${MAX_ATTRIBUTES} attributes`);
  });
  parser.on("opentag", ({ name }) => (attributes = 0, builder.open(name)));
  parser.on("closetag", () => builder.close());
  parser.on("text", (text) => builder.addText(text));
  parser.on("cdata", (text) => builder.addText(text));
  parser.on("doctype", () => parser.fail("a DOCTYPE is not allowed"));

  const step = Math.max(65536, xml.length >> 5);
  for (let at = 0; at < xml.length; at += step) {
    // All the rest may be one string, which is copied before it can be counted.
    budget.requireRoom(3 * (xml.length - at));
    parser.write(xml.slice(at, at + step));
    // It gathers text by one `+` for each reference. Reading that text makes V8
    // join the parts, which take many times its size.
    parser["text"].charCodeAt(0);
  }
  parser.close();
  return builder.tree;
}
