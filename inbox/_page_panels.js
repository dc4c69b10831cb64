// Runs in the browser: the tabs of a message. The page holds the source of each
// function, so this file may have only exported function declarations.

import { dom, icon, outsideLink, request, urlOf } from "./_page_dom.js";

/** @typedef {import("./_page_dom.js").PageJson} Message */

/**
 * @param {string} kind
 * @param {unknown[][]} pairs
 */
export function definitions(kind, pairs) {
  const rows = pairs
    .map(([term, it]) => [dom`<dt>${term}</dt>`, dom`<dd>${it}</dd>`]);
  return dom`<dl class=${kind}>${rows}</dl>`;
}

/**
 * @param {string} text
 * @param {HTMLElement} [button]
 */
export function notice(text, button) {
  return dom`<p class="notice">${icon("shield")}
    <span>${text}</span>${button}</p>`;
}

/**
 * Whether a mail names something to load from elsewhere. This reads what the
 * browser has parsed, in which each URL has one spelling. `<link>` comes as `<wbr>`.
 * @param {Document} mail
 */
export function wantsRemoteContent(mail) {
  const css = [...mail.styleSheets].flatMap(({ cssRules }) => [...cssRules])
    .flatMap((rule) =>
      rule.cssText.startsWith("@namespace") ? [] : rule.cssText
    );
  for (const node of mail.querySelectorAll("*")) {
    css.push(/** @type {HTMLElement} */ (node).style?.cssText ?? "");
    const loads = node.matches("image, feImage, wbr[rel~=stylesheet i]")
      ? /href$/
      : /^(src|srcset|background|poster)$/;
    for (const { name, value } of node.attributes) {
      if (!loads.test(name) || node.matches("script, wbr[src]")) continue;
      const urls = name === "srcset" ? value.split(",") : [value];
      css.push(...urls.map((url) => `url(${url})`));
    }
  }
  return css.some((text) => /url\([\s"']*(https?:|[/\\]{2})/i.test(text));
}

/**
 * @param {Message} message
 * @param {(event: KeyboardEvent) => void} press
 */
export function htmlPanel({ ID }, press) {
  const source = urlOf(`view/${ID}.html?embed=1`);
  const frame =
    /** @type {HTMLIFrameElement} */ (dom`<iframe title="The message's HTML"
    sandbox="allow-same-origin allow-popups allow-popups-to-escape-sandbox" src=${source}></iframe>`);
  const load = () => {
    frame.contentWindow?.location.replace(`${source}&remote=1`);
    blocked.remove();
  };
  const button = dom`<button @click=${load}>Load images</button>`;
  const blocked = notice("Remote images are blocked.", button);
  blocked.hidden = true;
  frame.onload = () => {
    const mail = frame.contentDocument;
    if (!mail) return;
    for (const link of mail.querySelectorAll("a, area")) {
      const isWithin = link.getAttribute("href")?.startsWith("#");
      link.setAttribute("target", isWithin ? "_self" : "_blank");
      link.setAttribute("rel", "noreferrer");
    }
    mail.addEventListener("keydown", press);
    blocked.hidden = !blocked.isConnected || !wantsRemoteContent(mail);
  };
  return [blocked, dom`<div class="stage">${frame}</div>`];
}

/**
 * The text, with the links that the server found in it made clickable.
 * @param {Message} message
 */
export function textPanel({ text, links }) {
  const known = new Set(links);
  const pieces = text.split(/(https?:\/\/[^\s<>"]+)/i).map((piece, i) => {
    // Up to three characters at the end may belong to the sentence.
    const cuts = [0, 1, 2, 3].map((cut) => piece.slice(0, piece.length - cut));
    const link = i % 2 && cuts.find((it) => known.has(it));
    return link ? [outsideLink(link), piece.slice(link.length)] : piece;
  });
  return [dom`<pre class="text" dir="auto">${pieces}</pre>`];
}

/** @param {Message} message */
export function headersPanel({ fields, envelope }) {
  const { mailFrom, rcptTos, user } = envelope;
  const sent = [
    ["MAIL FROM", mailFrom !== undefined && `<${mailFrom}>`],
    ...rcptTos.map((to) => ["RCPT TO", `<${to}>`]),
    ["Login", user],
  ].filter(([, value]) => value);
  const sections = Object.entries({ Envelope: sent, "Header fields": fields })
    .filter(([, pairs]) => pairs.length > 0)
    .map((
      [name, pairs],
    ) => [dom`<h3>${name}</h3>`, definitions("fields", pairs)]);
  return [dom`<div class="sheet">${sections}</div>`];
}

/** @param {Message} message */
export async function sourcePanel({ ID }) {
  // A browser takes seconds to lay out more characters than this.
  const limit = 500_000;
  const source = await (await request(`api/v1/message/${ID}/raw`)).text();
  const start = dom`<pre class="source">${source.slice(0, limit)}</pre>`;
  const cut = notice(
    "This is only the start. Download the .eml to see it all.",
  );
  return source.length > limit ? [cut, start] : [start];
}

/** @param {Message} message */
export function linksPanel({ links }) {
  const items = links.map((link) =>
    dom`<li>${/^https?:/i.test(link) ? outsideLink(link) : link}</li>`
  );
  return [dom`<ol class="sheet links">${items}</ol>`];
}
