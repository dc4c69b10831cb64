import { decodeDocument } from "./_charset.ts";
import { readPlain } from "./_plain_reader.ts";
import { InvalidDocument } from "./_scalars.ts";
import { type CodecSettings, tooLarge } from "./_settings.ts";
import { convertInPieces } from "./_text.ts";
import { readXml } from "./_xml_reader.ts";
import { Fault } from "./errors.ts";

export interface Document {
  /** `"methodCall"`, `"methodResponse"` or `"params"`. */
  root: string;
  methodName: string | undefined;
  params: unknown[];
  fault: Fault | undefined;
}

/** The fault that a struct stands for, if it is one. */
export function faultOf(value: unknown): Fault | undefined {
  const { faultCode: code, faultString: text = "" } = Object(value);
  if (typeof code !== "number" && typeof code !== "string") return undefined;
  return new Fault(code, typeof text === "string" ? text : Deno.inspect(text));
}

/** A function of its own, so that nothing keeps the text as it was at first. */
function textOf(
  input: string | Uint8Array,
  { replaceInvalidBytes }: CodecSettings,
  contentType: string | undefined,
): string {
  const text = typeof input === "string"
    ? input
    : decodeDocument(input, contentType, replaceInvalidBytes);
  if (!text.includes("\r")) return text;
  // Every line end stands for a line feed (XML 1.0 §2.11).
  return convertInPieces(text, (piece) => piece.replace(/\r\n?/g, "\n"));
}

/** `contentType` is that of the message in which the bytes came. */
export function parse(
  input: string | Uint8Array,
  settings: CodecSettings,
  contentType?: string,
): Document {
  if (input.length > settings.maxSize) throw tooLarge(settings.maxSize);
  const xml = textOf(input, settings, contentType).trimStart();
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
