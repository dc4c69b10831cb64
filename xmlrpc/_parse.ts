import { SaxesParser } from "saxes";
import { excerpt } from "../_internal/base/escape.ts";
import { Builder, type Tree } from "./_builder.ts";
import { decodeDocument } from "./_charset.ts";
import { readPlain } from "./_plain_reader.ts";
import { InvalidDocument } from "./_scalars.ts";
import { type ReadSettings, tooLarge } from "./_settings.ts";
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

  /**
   * Raw control characters pass: Supervisor, for one, sends them in its logs. Only
   * the wording tells that error from others, so deno.json pins saxes's version.
   */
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

/** Reads any document, or says what is wrong with it. */
export function readXml(xml: string, settings: ReadSettings): Tree {
  const builder = new Builder(settings);
  new Parser(builder).write(xml).close();
  return builder.tree;
}

/** `contentType` is that of the message in which the bytes came. */
export function parse(
  input: string | Uint8Array,
  settings: ReadSettings,
  contentType?: string,
): Document {
  if (input.length > settings.maxSize) throw tooLarge(settings.maxSize);
  const text = typeof input === "string"
    ? input
    : decodeDocument(input, contentType, settings.replaceInvalidBytes);
  // Every line end stands for a line feed (XML 1.0 §2.11).
  const xml = (text.includes("\r") ? text.replace(/\r\n?/g, "\n") : text)
    .trimStart();
  const { root, isFault, name, value } = readPlain(xml, settings) ??
    readXml(xml, settings);
  if (root === "methodCall" && name === undefined) {
    throw new InvalidDocument("A <methodCall> needs a <methodName>");
  }
  const fault = isFault ? faultOf(value) : undefined;
  if (isFault && !fault) throw new InvalidDocument("A fault needs a faultCode");
  const params = fault ? [] : value as unknown[];
  return { root, methodName: name, params, fault };
}
