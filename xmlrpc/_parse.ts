import { SaxesParser } from "saxes";
import { excerpt } from "../_internal/base/escape.ts";
import { Builder } from "./_builder.ts";
import { decodeDocument } from "./_charset.ts";
import { type CODEC_LIMITS, tooLarge } from "./_limits.ts";
import { InvalidDocument } from "./_scalars.ts";
import { Fault } from "./errors.ts";

export interface Document {
  /** `"methodCall"`, `"methodResponse"` or `"params"`. */
  root: string;
  methodName: string | undefined;
  params: unknown[];
  fault: Fault | undefined;
}

class Parser extends SaxesParser {
  builder!: Builder;

  constructor() {
    super({ defaultXMLVersion: "1.0", forceXMLVersion: true });
    this.on("opentag", ({ name }) => this.builder.open(name));
    this.on("closetag", () => this.builder.close());
    this.on("text", (text) => this.builder.addText(text));
    this.on("cdata", (text) => this.builder.addText(text));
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

/** A parser is costly to make, and good for another document unless it threw. */
let spare: Parser | undefined;

/** The fault that a struct stands for, if it is one. */
export function faultOf(value: unknown): Fault | undefined {
  const { faultCode: code, faultString: text = "" } = Object(value);
  if (typeof code !== "number" && typeof code !== "string") return undefined;
  return new Fault(code, typeof text === "string" ? text : Deno.inspect(text));
}

export function parse(
  input: string | Uint8Array,
  { maxSize, maxDepth }: typeof CODEC_LIMITS,
): Document {
  if (input.length > maxSize) throw tooLarge(maxSize);
  const text = typeof input === "string" ? input : decodeDocument(input);
  const parser = spare ?? new Parser();
  const builder = parser.builder = new Builder(maxDepth);
  spare = undefined;
  // saxes would build a string of one piece for each CR.
  const lines = text.includes("\r") ? text.replace(/\r\n?/g, "\n") : text;
  parser.write(lines.trimStart()).close();
  spare = parser;
  const { name, value } = builder.result;
  builder.result.value = undefined;
  if (builder.root === "methodCall" && name === undefined) {
    throw new InvalidDocument("A <methodCall> needs a <methodName>");
  }
  const { root, isFault } = builder;
  const fault = isFault ? faultOf(value) : undefined;
  if (isFault && !fault) throw new InvalidDocument("A fault needs a faultCode");
  return {
    root,
    methodName: name,
    params: fault ? [] : value as unknown[],
    fault,
  };
}
