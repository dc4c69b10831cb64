// Turns the elements of a document into values.

import { excerpt } from "../_internal/base/escape.ts";
import type { MemoryBudget } from "./_memory.ts";
import { type CodecSettings, tooDeep } from "./_settings.ts";
import { InvalidDocument, type ScalarReader, SCALARS } from "./_scalars.ts";
import { TextBuilder } from "./_text.ts";

/** What a document's elements come to. */
export interface Tree {
  /** The tag of the outermost element. */
  root: string;
  isFault: boolean;
  /** The method's name. */
  name: string | undefined;
  /** The parameters, or the fault's struct. */
  value: unknown;
}

/** An open element. */
interface Frame {
  readonly rule: Rule;
  /** What its children have come to. */
  value: unknown;
  name: string | undefined;
}

interface Rule {
  readonly tag: string;
  /** What may stand in it, the likeliest first. */
  readonly children: Rule[];
  /** Reads its text. Without this, only blanks may stand in it. */
  readonly read: ScalarReader | undefined;
}

function element(tag: string, children: Rule[], read?: Rule["read"]): Rule {
  return { tag, children, read };
}

const VALUE = element("value", [], SCALARS.string);
const MEMBER = element("member", [VALUE, element("name", [], SCALARS.string)]);
const PARAMS = element("params", [element("param", [VALUE])]);
const DOCUMENT = element("", [
  element("methodCall", [
    element("methodName", [], (text) => text.trim()),
    PARAMS,
  ]),
  element("methodResponse", [PARAMS, element("fault", [VALUE])]),
  PARAMS,
]);
VALUE.children.push(
  ...Object.entries(SCALARS).map(([tag, read]) => element(tag, [], read)),
  element("struct", [MEMBER]),
  element("array", [element("data", [VALUE])]),
);

/** Some servers put a value right in these, without its `<value>`, `<param>` or `<data>`. */
const HOLDS_VALUES = /^(params|param|fault|member|array|data)$/;

/** A few comparisons cost less than hashing each tag for a `Map`. */
function childOf(parent: Rule, tag: string, isStrict: boolean): Rule {
  for (const child of parent.children) {
    if (child.tag.length === tag.length && child.tag === tag) return child;
  }
  if (tag.includes(":")) {
    return childOf(parent, tag.slice(tag.lastIndexOf(":") + 1), isStrict);
  }
  const value = [VALUE, ...VALUE.children].find((rule) => rule.tag === tag);
  if (value && !isStrict && HOLDS_VALUES.test(parent.tag)) return value;
  const where = parent.tag ? `in <${parent.tag}>` : "at the top";
  throw new InvalidDocument(`Unexpected element ${excerpt(tag)} ${where}`);
}

export class Builder {
  readonly #settings: CodecSettings;
  readonly #budget: MemoryBudget;
  readonly #outer: Frame[] = [];
  readonly #text = new TextBuilder();
  #top: Frame = { rule: DOCUMENT, value: undefined, name: undefined };
  #depth = 0;
  #root = "";
  #isFault = false;

  constructor(settings: CodecSettings, budget: MemoryBudget) {
    this.#settings = settings;
    this.#budget = budget;
  }

  get tree(): Tree {
    const { name, value } = this.#top;
    return { root: this.#root, isFault: this.#isFault, name, value };
  }

  addText(text: string): void {
    this.#text.add(text);
  }

  open(tag: string): void {
    const rule = childOf(this.#top.rule, tag, this.#settings.isStrict);
    this.#dropBlanks();
    let value: unknown;
    if (rule.tag === "struct" || rule.tag === "array") {
      const { maxDepth } = this.#settings;
      if (++this.#depth > maxDepth) throw tooDeep(maxDepth);
      if (rule.tag === "struct") value = {};
    } else if (rule.tag === "data" || rule.tag === "params") {
      value = [];
    }
    this.#outer.push(this.#top);
    this.#top = { rule, value, name: undefined };
  }

  close(): void {
    const { rule, name } = this.#top;
    let { value } = this.#top;
    if (rule.read && value === undefined) {
      value = rule.read(this.#text.take(), this.#settings.isStrict);
      this.#budget.count(value);
    } else {
      this.#dropBlanks();
    }
    const parent = this.#top = this.#outer.pop()!;
    switch (rule.tag) {
      case "name":
      case "methodName":
        if (parent.name !== undefined) throw this.#surplus(rule);
        parent.name = value as string;
        return;
      case "member":
        if (name === undefined || value === undefined) {
          throw new InvalidDocument("A <member> needs a name and a value");
        }
        return this.#budget.addMember(parent.value as object, name, value);
      case "array":
      case "struct":
        this.#depth--;
        this.#budget.count(value ??= []);
        break;
      case "methodCall":
      case "methodResponse":
        parent.name = name;
        value ??= [];
        break;
      case "fault":
        this.#isFault = true;
    }
    if (value === undefined) {
      throw new InvalidDocument(`A <${rule.tag}> needs a value`);
    }
    const { tag } = parent.rule;
    if (tag === "") this.#root = rule.tag;
    if (
      tag === "data" || tag === "params" ||
      tag === "array" && rule.tag !== "data"
    ) {
      ((parent.value ??= []) as unknown[]).push(value);
    } else if (parent.value === undefined) {
      parent.value = value;
    } else {
      throw this.#surplus(rule);
    }
  }

  #surplus({ tag }: Rule): InvalidDocument {
    return new InvalidDocument(
      `One <${tag}> too many in <${this.#top.rule.tag}>`,
    );
  }

  #dropBlanks(): void {
    const text = this.#text.take().trim();
    if (text === "") return;
    throw new InvalidDocument(`Unexpected text ${excerpt(text)}`);
  }
}
