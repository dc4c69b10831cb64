// The links in a message.

const URL_IN_TEXT = /https?:\/\/[^\s<>"“”«»、。，（）「」]+/gi;
const ABSOLUTE = /^[a-z][\w+.-]*:/i;
const NOT_A_PLACE = /^(cid|data|javascript|mailto|sms|tel):/i;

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

/** Each link once: the HTML's `targets`, then the web addresses in the text. */
export function findLinks(targets: string[], text: string): string[] {
  const inHtml = targets.filter((it) =>
    ABSOLUTE.test(it) && !NOT_A_PLACE.test(it)
  );
  const inText = text.matchAll(URL_IN_TEXT).map(([url]) => trimUrl(url));
  return [...new Set([...inHtml, ...inText])];
}
