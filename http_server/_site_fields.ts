// Joins the fields that a site is set up to send with a reply's own. No I/O.

import type { HeaderRule } from "./_header_rules.ts";

export type Field = readonly [name: string, value: string];

const CACHING = /^(.*cache-control|surrogate-control|expires)$/i;

/** Fields that are true of one file, and not of what is sent in its place. */
const OF_CONTENT = /^content-(type|encoding|disposition|language)$/i;

/** Fields that a second value would spoil, besides those two kinds. */
const SINGLE =
  /^(x-frame-options|x-content-type-options|x-xss-protection|strict-transport-security|cross-origin-.*|access-control-(allow-origin|allow-credentials|max-age))$/i;

/** 2 if nothing may keep the reply, 1 if only its own client may, else 0. */
function strictness(fields: Field[]): number {
  const text = fields.filter(([name]) => /^cache-control$/i.test(name)).join();
  return /\bno-store\b/i.test(text) ? 2 : +/\bprivate\b/i.test(text);
}

export function byName(init: HeadersInit): Map<string, Field[]> {
  const fields = Symbol.iterator in init ? init : Object.entries(init);
  return Map.groupBy(fields as Iterable<Field>, ([name]) => name.toLowerCase());
}

/** What a reply answers, as a host's name followed by a decoded path. */
export interface Places {
  asked: string;
  /** The names of the content that is sent. An error has none. */
  sent: string[];
}

/** The values that rules give each name. No value means that it is removed. */
export function applyRules(
  rules: readonly HeaderRule[],
  { asked, sent }: Places,
): Map<string, Field[]> {
  const result = new Map<string, Field[]>();
  for (const { pattern, fields } of rules) {
    const place = sent.find((one) => pattern.test(one));
    const match = pattern.exec(place ?? asked);
    const fill = (word: string, key: string) =>
      match!.groups?.[key] === undefined ? word : encodeURI(match!.groups[key]);
    const seen = new Set<string>();
    for (const [name, value] of match ? fields : []) {
      const key = name.toLowerCase();
      const isOfFile = CACHING.test(key) || OF_CONTENT.test(key);
      const forbids = /\b(no-store|no-cache)\b/i.test(value ?? "");
      if (isOfFile && place === undefined && !forbids) continue;
      const replaces = (isOfFile || SINGLE.test(key)) && !seen.has(key);
      const earlier = !replaces && result.get(key) || [];
      seen.add(key);
      const text = value?.replace(/:([a-z]\w*)/gi, fill);
      result.set(key, text === undefined ? [] : [...earlier, [name, text]]);
    }
  }
  return result;
}

/** Sees the fields of one head go by, and says what the site adds to them. */
export class SiteFields {
  readonly #fixed: Map<string, Field[]> | undefined;
  #defaults: Field[];
  #vary: string;
  readonly #ownCaching: Field[] = [];

  /**
   * `fixed` fields, by lower-case name, replace the reply's own, and `defaults`
   * yield to them. `vary` names the fields of the request that chose the reply.
   */
  constructor(
    fixed: Map<string, Field[]> | undefined,
    defaults: Field[],
    vary: string,
  ) {
    this.#fixed = fixed;
    this.#defaults = defaults;
    this.#vary = vary;
  }

  /** Whether a field of the reply's own goes out as it is. */
  admit(name: string, value: string | number): boolean {
    const key = name.toLowerCase();
    if (this.#defaults.length > 0) {
      this.#defaults = this.#defaults
        .filter(([other]) => other.toLowerCase() !== key);
    }
    if (key === "vary") this.#vary += `,${value}`;
    else if (!this.#fixed || key === "content-length") return true;
    else if (CACHING.test(key)) this.#ownCaching.push([name, String(value)]);
    else return key === "set-cookie" || !this.#fixed.has(key);
    return false;
  }

  /** The fields that end the head. The site's cookies are not among them. */
  rest(): Field[] {
    const fixed = this.#fixed;
    const isFree = ([name]: Field) => !fixed?.has(name.toLowerCase());
    const fields = this.#defaults.filter(isFree);
    let vary = this.#vary;
    if (fixed) {
      const own = this.#ownCaching;
      const level = strictness(own);
      const isOwnKept = level > 0 &&
        level >= strictness(fixed.get("cache-control") ?? []);
      fields.push(...isOwnKept ? own : own.filter(isFree));
      for (const [key, some] of fixed) {
        if (key === "vary") {
          vary += some.map((field) => `,${field[1]}`).join("");
        } else if (isOwnKept && CACHING.test(key)) continue;
        else if (key !== "set-cookie") fields.push(...some);
      }
    }
    if (vary.includes(",")) vary = withoutRepeats(vary);
    if (vary) fields.push(["Vary", vary]);
    return fields;
  }
}

function withoutRepeats(list: string): string {
  const names = list.split(",").map((name) => name.trim()).filter(Boolean);
  const byKey = new Map(names.map((name) => [name.toLowerCase(), name]));
  return byKey.get("*") ?? [...byKey.values()].join(", ");
}
