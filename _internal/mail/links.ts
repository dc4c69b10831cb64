// The links in a message. Each pattern reads a character a bounded number of
// times, because mail is not trusted.

const HIDDEN = /<!--.*?(?:-->|$)|<(script|style)\b.*?(?:<\/\1|$)/gis;
const ANCHOR = /<(?:a|area)\s((?:"[^"]*"|'[^']*'|[^"'<>]+){0,200})/gi;
const ATTRIBUTE = /([^\s"'=]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S*)))?/g;
const URL_IN_TEXT = /https?:\/\/[^\s<>"“”«»、。，（）「」]+/gi;

/** The named references that templates write for the characters of a URL. */
const NAMED = new Map(Object.entries({
  amp: "&",
  apos: "'",
  colon: ":",
  equals: "=",
  gt: ">",
  lt: "<",
  quest: "?",
  quot: '"',
  sol: "/",
}));

function decodeReferences(value: string): string {
  return value.replace(/&(#\d+|#x[\da-f]+|[a-z]+);/gi, (whole, name) => {
    if (name[0] !== "#") return NAMED.get(name.toLowerCase()) ?? whole;
    const code = Number(`0${name.slice(1)}`);
    return code <= 0x10ffff ? String.fromCodePoint(code) : whole;
  });
}

function* linksInHtml(html: string): Generator<string> {
  for (const [, attributes] of html.replace(HIDDEN, "").matchAll(ANCHOR)) {
    const href = attributes.matchAll(ATTRIBUTE)
      .find(([, name]) => name.toLowerCase() === "href");
    const value = decodeReferences(href?.[2] ?? href?.[3] ?? href?.[4] ?? "");
    // As a browser does, so that a link may be wrapped.
    const link = value.replace(/[\t\r\n]/g, "").trim();
    const isAbsolute = /^[a-z][\w+.-]*:/i.test(link);
    const isElsewhere = !/^(cid|data|javascript|mailto|sms|tel):/i.test(link);
    if (isAbsolute && isElsewhere) yield link;
  }
}

/** Cuts off the punctuation of the sentence around a URL. */
function trimUrl(url: string): string {
  const open = url.replace(/[^([]/g, "").length;
  let unmatched = url.replace(/[^)\]]/g, "").length - open;
  let end = url.length;
  while (
    ".,;:!?'*".includes(url[end - 1]) ||
    ")]".includes(url[end - 1]) && unmatched-- > 0
  ) end--;
  return url.slice(0, end);
}

/** Each link once: those of the HTML, then the web addresses in the text. */
export function findLinks(html: string, text: string): string[] {
  const inText = text.matchAll(URL_IN_TEXT).map(([url]) => trimUrl(url));
  return [...new Set([...linksInHtml(html), ...inText])];
}
