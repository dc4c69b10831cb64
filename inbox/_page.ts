// The page, as one response. It is made of modules, not files, so that it works
// from any installed package and without permission to read.

import { escapeHtml } from "../_internal/base/escape.ts";
import * as app from "./_page_app.js";
import * as dom from "./_page_dom.js";
import * as list from "./_page_list.js";
import * as panels from "./_page_panels.js";
import * as placeholders from "./_page_placeholders.js";
import * as reader from "./_page_reader.js";
import { STYLE } from "./_page_style.ts";

/**
 * The browser gets the source of each function that these modules export, in one
 * scope. So they hold nothing but exported function declarations.
 */
const SCRIPT =
  [dom, list, panels, placeholders, reader, app].flatMap(Object.values).join(
    "\n",
  ) +
  `\n${app.start.name}();`;

/** The strokes of each icon, on a grid of 24. */
const ICONS = {
  inbox: "M3 13l3-8h12l3 8v6H3zM3 13h5l1.5 3h5l1.5-3h5",
  search: "M17 10.5a6.5 6.5 0 1 1-13 0 6.5 6.5 0 0 1 13 0zM15.5 15.5L20 20",
  trash: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5",
  read: "M2 13l4 4 9-10M12 16l1 1 9-10",
  unread: "M3 6h18v13H3zM3 7l9 7 9-7",
  download: "M12 4v11M7 11l5 5 5-5M5 20h14",
  open: "M14 4h6v6M20 4l-9 9M18 14v6H4V6h6",
  back: "M15 5l-7 7 7 7",
  clip:
    "M19 11l-7.5 7.5a4.5 4.5 0 0 1-6.5-6.5l8-8a3 3 0 0 1 4.5 4.5l-8 8a1.4 1.4 0 0 1-2-2l7-7",
  file: "M6 3h8l5 5v13H6zM14 3v5h5",
  desktop: "M3 5h18v11H3zM9 20h6M12 16v4",
  phone: "M7 3h10v18H7zM11 18h2",
  shield: "M12 3l8 3v6c0 4-3 7.5-8 9-5-1.5-8-5-8-9V6z",
};

const SYMBOLS = Object.entries(ICONS).map(([name, strokes]) =>
  `<symbol id="icon-${name}" viewBox="0 0 24 24"><path d="${strokes}"/></symbol>`
).join("");

const FAVICON = encodeURIComponent(
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="-4 -4 32 32">
<rect x="-4" y="-4" width="32" height="32" rx="8" fill="#4f46e5"/>
<path d="${ICONS.inbox}" fill="none" stroke="#fff" stroke-width="2" stroke-linejoin="round"/></svg>`,
);

const icon = (name: keyof typeof ICONS): string =>
  `<svg aria-hidden="true"><use href="#icon-${name}"/></svg>`;

const BODY = `<svg id="icons" aria-hidden="true">${SYMBOLS}</svg>
<nav aria-label="Messages">
  <header>
    <span class="logo">${icon("inbox")}</span>
    <h1>Inbox</h1>
    <span id="unread" class="badge" hidden></span>
    <button id="read-all" class="tool" title="Mark all as read" aria-label="Mark all as read">
      ${icon("read")}</button>
    <button id="delete-all" class="tool trash" title="Delete all" aria-label="Delete all">
      ${icon("trash")}</button>
  </header>
  <label class="search">${icon("search")}
    <input id="search" type="search" placeholder="Search mail" aria-label="Search" title="Words, &quot;a phrase&quot;, -not, from: to: subject: tag: is:unread has:attachment after:2025-04-30"
      autocomplete="off" autocapitalize="off" spellcheck="false"><kbd>/</kbd>
  </label>
  <div id="filters" class="tags" role="group" aria-label="Tags"></div>
  <div class="scroll">
    <ul id="list"></ul>
    <p id="list-note" role="status">Loading…</p>
    <button id="more" class="button" hidden>Show more</button>
  </div>
  <footer><span id="status" role="status"></span><span id="count"></span></footer>
</nav>
<main id="reader"></main>
<p id="problem" role="alert" hidden></p>
<dialog id="confirm" aria-labelledby="question">
  <form method="dialog">
    <h2 id="question"></h2>
    <p>This can't be undone.</p>
    <button class="button" value="">Cancel</button>
    <button class="button destructive" value="delete">Delete</button>
  </form>
</dialog>`;

export function pageResponse(smtpUrl: string): Response {
  const nonce = crypto.randomUUID();
  const html = `<!DOCTYPE html>
<html lang="en" data-smtp="${escapeHtml(smtpUrl)}">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>Inbox</title>
<link rel="icon" href="data:image/svg+xml,${FAVICON}">
<style nonce="${nonce}">${STYLE}</style>
${BODY}
<script type="module" nonce="${nonce}">${SCRIPT}</script>
</html>
`;
  return new Response(html, {
    headers: {
      "content-type": "text/html; charset=utf-8",
      "content-security-policy":
        `default-src 'none'; script-src 'nonce-${nonce}'; ` +
        `style-src 'nonce-${nonce}'; img-src 'self' data:; connect-src 'self'; ` +
        "frame-src 'self'; frame-ancestors 'self'; base-uri 'none'; form-action 'none'",
    },
  });
}
