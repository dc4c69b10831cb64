import { SaxesParser } from "saxes";
import { excerpt } from "../_internal/base/escape.ts";
import { Builder } from "./_builder.ts";
import { decodeDocument } from "./_charset.ts";
import { InvalidDocument } from "./_scalars.ts";
import { type CodecSettings, tooLarge } from "./_settings.ts";
import { Fault } from "./errors.ts";

export interface Document {
  /** `"methodCall"`, `"methodResponse"` or `"params"`. */
  root: string;
  methodName: string | undefined;
  params: unknown[];
  fault: Fault | undefined;
}

class Parser extends SaxesParser {
  constructor(builder: Builder) {
    super({ defaultXMLVersion: "1.0", forceXMLVersion: true });
    this.on("opentag", ({ name }) => builder.open(name));
    this.on("closetag", () => builder.close());
    this.on("text", (text) => builder.addText(text));
    this.on("cdata", (text) => builder.addText(text));
    this.on("doctype", () => this.fail("a DOCTYPE is not allowed."));
  }

  /** Raw control characters pass: Supervisor, for one, sends them in its logs. */
  override fail(message: string): this {
    if (message === "disallowed character.") return this;
    throw new SyntaxError(
      `Malformed XML at line ${this.line}, column ${this.column}: ` +
        excerpt(message.replace(/\.$/, ""), 100).slice(1, -1),
    );
  }
}

/** The fault that a struct stands for, if it is one. */
export function faultOf(value: unknown): Fault | undefined {
  const { faultCode: code, faultString: text = "" } = Object(value);
  if (typeof code !== "number" && typeof code !== "string") return undefined;
  return new Fault(code, typeof text === "string" ? text : Deno.inspect(text));
}

export function parse(
  input: string | Uint8Array,
  { maxSize, maxDepth }: CodecSettings,
): Document {
  if (input.length > maxSize) throw tooLarge(maxSize);
  const text = typeof input === "string" ? input : decodeDocument(input);
  const builder = new Builder(maxDepth);
  // saxes would build a string of one piece for each CR.
  const lines = text.includes("\r") ? text.replace(/\r\n?/g, "\n") : text;
  new Parser(builder).write(lines.trimStart()).close();
  const { name, value } = builder.result;
  if (builder.root === "methodCall" && name === undefined) {
    throw new InvalidDocument("A <methodCall> needs a <methodName>");
  }
  const { root, isFault } = builder;
  const fault = isFault ? faultOf(value) : undefined;
  if (isFault && !fault) throw new InvalidDocument("A fault needs a faultCode");
  const params = fault ? [] : value as unknown[];
  return { root, methodName: name, params, fault };
}
