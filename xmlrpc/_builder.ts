// Turns the elements of a document into values.

import { excerpt } from "../_internal/escape.ts";
import { setMember } from "../_internal/plain_data.ts";
import { tooDeep } from "./_limits.ts";
import { InvalidDocument, SCALARS } from "./_scalars.ts";

/** An open element. */
interface Frame {
  readonly rule: Rule;
  /** What its children have come to. */
  value: unknown;
  name: string | undefined;
}

interface Rule {
  readonly tag: string;
  readonly parents: readonly string[];
  /** Reads its text. Without this, only blanks may stand in it. */
  readonly read?: (text: string) => unknown;
}

const RULES = new Map<string, Rule>();

function allow(tag: string, parents: string[], read?: Rule["read"]): void {
  RULES.set(tag, { tag, parents, read });
}

allow("methodCall", [""]);
allow("methodResponse", [""]);
allow("methodName", ["methodCall"], (text) => text.trim());
allow("params", ["methodCall", "methodResponse", ""]);
allow("param", ["params"]);
allow("fault", ["methodResponse"]);
allow("value", ["member", "data", "param", "fault"], SCALARS.string);
allow("array", ["value"]);
allow("data", ["array"]);
allow("struct", ["value"]);
allow("member", ["struct"]);
allow("name", ["member"], SCALARS.string);
for (const tag in SCALARS) allow(tag, ["value"], SCALARS[tag]);

export class Builder {
  /** The tag of the outermost element. */
  root = "";
  isFault = false;

  readonly #maxDepth: number;
  readonly #outer: Frame[] = [];
  #top: Frame = {
    rule: { tag: "", parents: [] },
    value: undefined,
    name: undefined,
  };
  #text = "";
  #depth = 0;

  constructor(maxDepth: number) {
    this.#maxDepth = maxDepth;
  }

  /** The method's name, and the parameters or the fault. */
  get result(): Pick<Frame, "name" | "value"> {
    return this.#top;
  }

  addText(text: string): void {
    this.#text += text;
  }

  open(tag: string): void {
    const parent = this.#top.rule.tag;
    const rule = RULES.get(tag) ?? RULES.get(tag.slice(tag.indexOf(":") + 1));
    if (!rule?.parents.includes(parent)) {
      const where = parent ? `in <${parent}>` : "at the top";
      throw new InvalidDocument(`Unexpected element ${excerpt(tag)} ${where}`);
    }
    if (this.#text !== "") this.#dropBlanks();
    let value: unknown;
    if (rule.tag === "struct" || rule.tag === "array") {
      if (++this.#depth > this.#maxDepth) throw tooDeep(this.#maxDepth);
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
      value = rule.read(this.#text);
      this.#text = "";
    } else if (this.#text !== "") {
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
        return setMember(parent.value as object, name, value);
      case "array":
      case "struct":
        this.#depth--;
        value ??= [];
        break;
      case "methodCall":
      case "methodResponse":
        parent.name = name;
        value ??= [];
        break;
      case "fault":
        this.isFault = true;
    }
    if (value === undefined) {
      throw new InvalidDocument(`A <${rule.tag}> needs a value`);
    }
    const { tag } = parent.rule;
    if (tag === "") this.root = rule.tag;
    if (tag === "data" || tag === "params") {
      (parent.value as unknown[]).push(value);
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
    const text = this.#text;
    this.#text = "";
    if (text === "\n" || text.trim() === "") return;
    throw new InvalidDocument(`Unexpected text ${excerpt(text.trim())}`);
  }
}
