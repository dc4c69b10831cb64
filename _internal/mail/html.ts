// What a mail's HTML says. It is read as tokens and not as a tree, so the time
// that it takes does not depend on how deeply a sender nests it.

import { Tokenizer } from "htmlparser2";
import { ignore } from "../base/turn.ts";

export interface HtmlContent {
  /** What a reader sees. */
  words: string;
  /** The same, with each link's target after it, set off by spaces. */
  text: string;
  /** The target of each link, in order. */
  targets: string[];
}

const HIDDEN = /^(script|style|title)$/;
const PARAGRAPH = /^(blockquote|h[1-6]|hr|[dou]l|p|pre|table)$/;
const LINE =
  /^(address|article|aside|center|d[dt]|div|(foot|head)er|li|main|nav|section|tr)$/;
const SPACED = /^(img|t[dh])$/;

/** Asks for a line end unless there is one. Text never has this character. */
const BREAK = "\f";

function separatorOf(tag: string): string {
  if (PARAGRAPH.test(tag)) return "\n\n";
  return LINE.test(tag) ? BREAK : SPACED.test(tag) ? " " : "";
}

function tidy(text: string): string {
  return text.replace(/[ \f\n]{2,}|\f/g, (gap) => {
    if (/\n.*\n/s.test(gap)) return "\n\n";
    return /[\f\n]/.test(gap) ? "\n" : " ";
  }).trim();
}

export function readHtml(html: string): HtmlContent {
  const targets: string[] = [];
  let [words, text, tag, name, value] = ["", "", "", "", ""];
  let attributes: { href?: string; alt?: string } = {};
  let link: { target: string; label: string } | undefined;
  let isPreformatted = false;

  function write(piece: string): void {
    words += piece;
    if (link) link.label += piece;
    else text += piece;
  }
  function writeText(piece: string): void {
    if (HIDDEN.test(tag)) return;
    write(piece.replace(isPreformatted ? /[\t\f\r]/g : /[\t\n\f\r]/g, " "));
  }
  function endLink(): void {
    if (!link) return;
    const { label } = link;
    const target = link.target.replace(/^mailto:/i, "").replaceAll(" ", "%20");
    text += label.trim() === target ? ` ${label} ` : `${label} ( ${target} )`;
    link = undefined;
  }
  function open(): void {
    write(tag === "br" ? "\n" : separatorOf(tag));
    isPreformatted ||= tag === "pre";
    if (tag === "img" && link) link.label += attributes.alt ?? "";
    if (tag !== "a" && tag !== "area") return;
    endLink();
    // As a browser does, so that a link may be wrapped.
    const target = attributes.href?.replace(/[\t\r\n]/g, "").trim() ?? "";
    targets.push(target);
    if (/^[^#]/.test(target)) link = { target, label: "" };
    if (tag === "area") endLink();
  }

  const tokenizer = new Tokenizer({}, {
    onopentagname(start, end) {
      tag = html.slice(start, end).toLowerCase();
      attributes = {};
    },
    onattribname: (start, end) => name = html.slice(start, end).toLowerCase(),
    onattribdata: (start, end) => value += html.slice(start, end),
    onattribentity: (code) => value += String.fromCodePoint(code),
    onattribend() {
      if (name === "href" || name === "alt") attributes[name] ??= value;
      value = "";
    },
    onopentagend: open,
    onselfclosingtag: open,
    onclosetag(start, end) {
      const closed = html.slice(start, end).toLowerCase();
      if (closed === "a") endLink();
      isPreformatted &&= closed !== "pre";
      write(separatorOf(closed));
      tag = "";
    },
    ontext: (start, end) => writeText(html.slice(start, end)),
    ontextentity: (code) => writeText(String.fromCodePoint(code)),
    onend: endLink,
    oncdata: ignore,
    oncomment: ignore,
    ondeclaration: ignore,
    onprocessinginstruction: ignore,
  });
  tokenizer.write(html);
  tokenizer.end();
  return { words: tidy(words), text: tidy(text), targets };
}
