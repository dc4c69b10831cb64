// Runs in the browser: elements, formats and requests. The page holds the source
// of each function, so this file may have only exported function declarations.

/**
 * What the server sends. Its own code is checked against these types too.
 *
 * @typedef {{ Name: string, Address: string }} AddressJson
 *
 * @typedef {Record<"ID" | "Subject" | "Snippet" | "Created", string>
 *   & Record<"To" | "Cc" | "Bcc" | "ReplyTo", AddressJson[]>
 *   & Record<"Size" | "Attachments", number>
 *   & { From: AddressJson, Tags: string[], Read: boolean }} SummaryJson
 *
 * @typedef {Record<"total" | "unread" | "start" | "count", number>
 *   & Record<"messages_count" | "messages_unread", number>
 *   & { tags: string[], messages: SummaryJson[] }} ListJson
 *
 * @typedef {Record<"id" | "mimeType", string>
 *   & Record<"filename" | "contentId", string | undefined>
 *   & { size: number, isInline: boolean }} PartJson
 *
 * @typedef {SummaryJson & {
 *   text: string, hasHtml: boolean, links: string[], fields: string[][],
 *   envelope: { mailFrom?: string, rcptTos: string[], user?: string },
 *   parseError?: string, parts: PartJson[],
 * }} PageJson
 */

/**
 * The first element that matches, which the page's own markup always has.
 * @template {keyof HTMLElementTagNameMap} [Tag="div"]
 * @param {string} selector
 * @param {Tag} [tag] What kind of element it is, where that matters.
 * @param {ParentNode} [root]
 */
export function select(selector, tag, root = document) {
  const found = root.querySelector(`${tag ?? ""}${selector}`);
  return /** @type {HTMLElementTagNameMap[Tag]} */ (found);
}

/**
 * Makes an element of a template. No value is ever parsed as markup: it becomes
 * text, child nodes, an attribute's value or, after `@event=`, a listener. `false`
 * leaves an attribute out.
 * @param {TemplateStringsArray} strings
 * @param {any[]} values
 */
export function dom(strings, ...values) {
  const template = document.createElement("template");
  template.innerHTML = strings.reduce((all, next, i) =>
    all + (all.endsWith("=") ? `"$${i - 1}"` : `<slot>${i - 1}</slot>`) + next
  ).replace(/>\n\s*</g, "><");
  for (const node of template.content.querySelectorAll("*")) {
    for (const { name, value } of [...node.attributes]) {
      if (!value.startsWith("$")) continue;
      const given = values[+value.slice(1)];
      node.removeAttribute(name);
      if (name.startsWith("@")) node.addEventListener(name.slice(1), given);
      else if (given !== false) node.setAttribute(name, given);
    }
    if (node.localName !== "slot") continue;
    node.replaceWith(...[values[+node.innerHTML]].flat(3).filter(Boolean));
  }
  return /** @type {HTMLElement} */ (template.content.firstElementChild);
}

/** @param {string} name */
export function icon(name) {
  return dom`<svg aria-hidden="true"><use href=${`#icon-${name}`}></use></svg>`;
}

/**
 * A button that shows only an icon.
 * @param {string} name
 * @param {string} label
 * @param {() => unknown} action
 */
export function tool(name, label, action) {
  return dom`<button class=${`tool ${name}`} title=${label} aria-label=${label}
    @click=${action}>${icon(name)}</button>`;
}

/** @param {string} href */
export function outsideLink(href) {
  return dom`<a href=${href} target="_blank" rel="noreferrer">${href}</a>`;
}

/**
 * Gives an element a colour that is always the same for a name.
 * @param {HTMLElement} node
 * @param {string} name
 */
export function tinted(node, name) {
  const codes = new TextEncoder().encode(name);
  const hue = codes.reduce((sum, code) => (sum * 31 + code) % 359, 7);
  node.style.setProperty("--hue", String(hue));
  return node;
}

/** @param {AddressJson} sender */
export function avatar({ Name, Address }) {
  const starts = /(?<![\p{L}\p{M}\p{N}])[\p{L}\p{N}]/gu;
  const letters = (Name || Address.split("@")[0]).match(starts);
  const initials = letters?.slice(0, 2).join("").toUpperCase() ?? "?";
  return tinted(
    dom`<span class="avatar" aria-hidden="true">${initials}</span>`,
    Address,
  );
}

/** @param {number} bytes */
export function formatSize(bytes) {
  if (bytes < 1000) return `${bytes} B`;
  const [unit, name] = bytes < 1e6 ? [1e3, "kB"] : [1e6, "MB"];
  return `${(bytes / unit).toFixed(1)} ${name}`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function formatCount(count, noun) {
  return `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * The time of today's mail, and the day of any other.
 * @param {Date} date
 */
export function formatBriefly(date) {
  const now = new Date();
  if (date.toDateString() === now.toDateString()) {
    return date.toLocaleTimeString([], { timeStyle: "short" });
  }
  const year = date.getFullYear() === now.getFullYear() ? undefined : "numeric";
  return date.toLocaleDateString([], { year, month: "short", day: "numeric" });
}

/**
 * The page is at the inbox's prefix, which may lack its last slash.
 * @param {string} path
 */
export function urlOf(path) {
  return `${location.origin}${location.pathname.replace(/\/$/, "")}/${path}`;
}

/**
 * Rejects with the server's own words, and its status as the `cause`, unless it
 * says OK.
 * @param {string} path
 * @param {object} [data]
 */
export async function request(path, method = "GET", data = undefined) {
  const body = JSON.stringify(data);
  const response = await fetch(urlOf(path), { method, body });
  if (response.ok) return response;
  throw new Error((await response.text()).trim(), { cause: response.status });
}
