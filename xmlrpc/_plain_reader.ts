// Reads the plain form of a document, which is what real peers write: elements in
// their usual order, with no attribute, prefix, comment or CDATA. It finds no fault
// with the XML. Whatever it can't read goes to the XML parser, which decides.

import { LimitError } from "../_internal/base/errors.ts";
import type { Tree } from "./_builder.ts";
import { MemoryBudget } from "./_memory.ts";
import { SCALARS } from "./_scalars.ts";
import type { CodecSettings } from "./_settings.ts";
import { detach, TextBuilder } from "./_text.ts";

/** Thrown to give up. It is made once, since a stack trace is costly. */
const NOT_PLAIN = new Error("The document is not in the plain form");

/** This reader recurses, so deeper values are left to the parser, which doesn't. */
const MAX_DEPTH = 256;

const DECLARATION =
  /<\?xml version=(["'])1\.0\1(?: encoding=(["'])[A-Za-z][\w.-]*\2)?(?: standalone=(["'])(?:yes|no)\3)? ?\?>/y;

const SCALAR_TAGS = Object.entries(SCALARS).map(([tag, read]) => ({
  initial: tag.charCodeAt(0),
  start: `<${tag}>`,
  end: `</${tag}>`,
  empty: `<${tag}/>`,
  isKept: tag === "string",
  read,
}));

/** What `&name;` stands for (XML 1.0 §4.1 and §4.6). */
function resolve(name: string): string {
  switch (name) {
    case "lt":
      return "<";
    case "gt":
      return ">";
    case "amp":
      return "&";
    case "quot":
      return '"';
    case "apos":
      return "'";
  }
  if (!/^#(\d+|x[\da-fA-F]+)$/.test(name)) throw NOT_PLAIN;
  const code = Number(`0${name.slice(1)}`);
  const isAllowed = code < 0x20
    ? code === 9 || code === 10 || code === 13
    : code < 0xd800 || code >= 0xe000 && code < 0xfffe ||
      code >= 0x10000 && code < 0x110000;
  if (!isAllowed) throw NOT_PLAIN;
  return String.fromCodePoint(code);
}

class PlainReader {
  readonly #xml: string;
  readonly #isStrict: boolean;
  readonly #budget: MemoryBudget;
  #at = 0;
  #depthLeft: number;
  /** Where the next `&` is, or the document's length if none is left. */
  #ampersand = 0;

  constructor(xml: string, { maxDepth, maxSize, isStrict }: CodecSettings) {
    this.#xml = xml;
    this.#isStrict = isStrict;
    this.#budget = new MemoryBudget(xml, maxSize);
    this.#depthLeft = Math.min(Math.floor(maxDepth), MAX_DEPTH);
    this.#findAmpersand(0);
  }

  document(): Tree {
    DECLARATION.lastIndex = 0;
    if (DECLARATION.test(this.#xml)) this.#at = DECLARATION.lastIndex;
    const tree = this.#take("<methodCall>") ? this.#call() : this.#response();
    this.#skipBlanks();
    if (this.#at < this.#xml.length) throw NOT_PLAIN;
    return tree;
  }

  #call(): Tree {
    this.#expect("<methodName>");
    const name = this.#text("</methodName>").trim();
    const value = this.#params();
    this.#expect("</methodCall>");
    return { root: "methodCall", isFault: false, name, value };
  }

  #response(): Tree {
    this.#expect("<methodResponse>");
    const isFault = this.#take("<fault>");
    const value = isFault ? this.#value() : this.#params();
    if (isFault) this.#expect("</fault>");
    this.#expect("</methodResponse>");
    return { root: "methodResponse", isFault, name: undefined, value };
  }

  #params(): unknown[] {
    const params: unknown[] = [];
    if (!this.#take("<params>")) {
      this.#take("<params/>");
      return params;
    }
    while (this.#take("<param>")) {
      params.push(this.#value());
      this.#expect("</param>");
    }
    this.#expect("</params>");
    return params;
  }

  #value(): unknown {
    if (!this.#take("<value>")) {
      this.#expect("<value/>");
      return this.#budget.count("");
    }
    const start = this.#at;
    const value = this.#typedValue();
    if (value === undefined) {
      this.#at = start;
      return this.#budget.count(this.#text("</value>"));
    }
    this.#expect("</value>");
    return this.#budget.count(value);
  }

  /** Gives `undefined` if no type's element comes next. */
  #typedValue(): unknown {
    this.#skipBlanks();
    const initial = this.#xml.charCodeAt(this.#at + 1);
    for (const tag of SCALAR_TAGS) {
      if (tag.initial === initial && this.#take(tag.start)) {
        return tag.read(this.#text(tag.end, tag.isKept), this.#isStrict);
      }
    }
    if (this.#take("<struct>")) return this.#struct();
    if (this.#take("<array>")) return this.#array();
    return SCALAR_TAGS.find((tag) =>
      tag.initial === initial && this.#take(tag.empty)
    )
      ?.read("", this.#isStrict);
  }

  #struct(): object {
    if (--this.#depthLeft < 0) throw NOT_PLAIN;
    const struct = {};
    while (this.#take("<member>")) {
      this.#expect("<name>");
      this.#budget.addMember(
        struct,
        this.#text("</name>", false),
        this.#value(),
      );
      this.#expect("</member>");
    }
    this.#expect("</struct>");
    this.#depthLeft++;
    return struct;
  }

  #array(): unknown[] {
    if (--this.#depthLeft < 0) throw NOT_PLAIN;
    const items: unknown[] = [];
    if (this.#take("<data>")) {
      while (!this.#take("</data>")) items.push(this.#value());
    } else {
      this.#expect("<data/>");
    }
    this.#expect("</array>");
    this.#depthLeft++;
    return items;
  }

  /**
   * Takes text, and the end tag that must follow it. Text that is kept as it is
   * gets a copy of its own; V8 makes that for a key by itself.
   */
  #text(endTag: string, isKept = true): string {
    const xml = this.#xml;
    let at = this.#at;
    const end = xml.indexOf("<", at);
    if (end < 0 || !xml.startsWith(endTag, end)) throw NOT_PLAIN;
    this.#at = end + endTag.length;
    if (this.#ampersand >= end) {
      return isKept ? detach(xml.slice(at, end)) : xml.slice(at, end);
    }
    const text = new TextBuilder();
    while (this.#ampersand < end) {
      const semicolon = xml.indexOf(";", this.#ampersand);
      if (semicolon < 0) throw NOT_PLAIN;
      text.add(xml.slice(at, this.#ampersand));
      text.add(resolve(xml.slice(this.#ampersand + 1, semicolon)));
      this.#findAmpersand(at = semicolon + 1);
    }
    text.add(xml.slice(at, end));
    return text.take();
  }

  #findAmpersand(from: number): void {
    const at = this.#xml.indexOf("&", from);
    this.#ampersand = at < 0 ? this.#xml.length : at;
  }

  #skipBlanks(): void {
    const xml = this.#xml;
    let at = this.#at;
    for (; at < xml.length; at++) {
      const code = xml.charCodeAt(at);
      if (code !== 10 && code !== 32 && code !== 9) break;
    }
    this.#at = at;
  }

  /** Steps over blanks, and over `tag` if it comes next. */
  #take(tag: string): boolean {
    this.#skipBlanks();
    if (!this.#xml.startsWith(tag, this.#at)) return false;
    this.#at += tag.length;
    return true;
  }

  #expect(tag: string): void {
    if (!this.#take(tag)) throw NOT_PLAIN;
  }
}

/** Gives `undefined` unless the document is plain, valid and not too deep. */
export function readPlain(
  xml: string,
  settings: CodecSettings,
): Tree | undefined {
  // XML allows neither in text, and one search of the whole is cheapest.
  if (xml.includes("]]>") || !xml.isWellFormed()) return undefined;
  try {
    return new PlainReader(xml, settings).document();
  } catch (error) {
    if (error instanceof LimitError) throw error;
    return undefined;
  }
}
