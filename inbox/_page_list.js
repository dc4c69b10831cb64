// Runs in the browser: the list of messages. The page holds the source of each
// function, so this file may have only exported function declarations.

import {
  avatar,
  dom,
  formatBriefly,
  formatCount,
  icon,
  select,
  tinted,
} from "./_page_dom.js";

/** @typedef {import("./_page_dom.js").ListJson} ListJson */

/** @param {string} name */
export function tagLabel(name) {
  return tinted(dom`<span class="tag"><bdi>${name}</bdi></span>`, name);
}

/** @param {ListJson["messages"][number]} message */
export function messageRow(message) {
  const { ID, From, To, Cc, Bcc, Subject, Snippet, Attachments } = message;
  const recipients = [...To, ...Cc, ...Bcc].map((it) => it.Address).join(", ");
  const files = formatCount(Attachments, "attachment");
  const clip = dom`<span role="img" aria-label=${files}>${icon("clip")}</span>`;
  const sender = From.Name || From.Address || "No sender";
  return dom`<li><a class="row" href=${`#${ID}`}>${avatar(From)}
    <span class="sender" title=${From.Address}><bdi>${sender}</bdi></span>
    <span class="when">${Attachments > 0 && clip}
      <time datetime=${message.Created}></time></span>
    <span class="subject"><bdi>${Subject || "(no subject)"}</bdi></span>
    <span class="dot" role="img" aria-label="Unread"></span>
    <span class="snippet">${Snippet}</span>
    <span class="recipients">${recipients && `To ${recipients}`}</span>
    <span class="tags"></span>
  </a></li>`;
}

/**
 * Makes `parent` hold one element for each item. An element that stays is not
 * made again, so it keeps the focus.
 * @template Item
 * @param {HTMLElement} parent
 * @param {Map<string, Item>} items By the id of each one's element.
 * @param {(item: Item) => HTMLElement} make
 */
export function showEach(parent, items, make) {
  for (const node of [...parent.children]) {
    if (!items.has(node.id)) node.remove();
  }
  let next = parent.firstElementChild;
  for (const [id, item] of items) {
    const node = document.getElementById(id) ??
      Object.assign(make(item), { id });
    if (node === next) next = node.nextElementSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * The buttons that add a tag to the search, or take it out.
 * @param {string[]} tags
 */
export function showTagFilters(tags) {
  const search = select("#search", "input");
  const terms = new Map(tags.map((name) => [`tag:"${name}"`, name]));
  showEach(select("#filters"), terms, (name) => {
    const term = `tag:"${name}"`;
    const toggle = () => {
      const rest = search.value.replace(term, "");
      search.value = (rest === search.value ? `${rest} ${term}` : rest).trim();
      search.dispatchEvent(new Event("input"));
    };
    return dom`<button @click=${toggle}>${tagLabel(name)}</button>`;
  });
  for (const button of select("#filters").children) {
    button.ariaPressed = String(search.value.includes(button.id));
  }
}

/**
 * @param {ListJson} page
 * @param {string} note What to say if it has no message.
 */
export function showList(page, note) {
  const { messages, messages_count: found, total, unread } = page;
  const rows = new Map(messages.map((it) => [`row-${it.ID}`, it]));
  showEach(select("#list"), rows, messageRow);
  for (const [id, { Read, Created, Tags }] of rows) {
    select(`#${id}`).classList.toggle("unread", !Read);
    select(`#${id} time`).textContent = formatBriefly(new Date(Created));
    select(`#${id} .tags`).replaceChildren(...Tags.map(tagLabel));
  }
  showTagFilters(page.tags);
  document.title = unread > 0 ? `(${unread}) Inbox` : "Inbox";
  document.body.classList.toggle("empty", total === 0);
  select("#unread").textContent = `${unread.toLocaleString()} unread`;
  select("#unread").hidden = unread === 0;
  select("#read-all", "button").disabled = page.messages_unread === 0;
  select("#delete-all", "button").disabled = found === 0;
  select("#more").hidden = messages.length >= found;
  select("#list-note").textContent = found === 0 ? note : "";
  const share = found < total ? `${found.toLocaleString()} of ` : "";
  select("#count").textContent = share + formatCount(total, "message");
}

/**
 * The link of the row that is `step` rows below a message's own.
 * @param {string} id
 * @param {number} step
 */
export function rowBeside(id, step) {
  const links = [...select("#list").querySelectorAll("a")];
  const at = links.findIndex(({ hash }) => hash === `#${id}`);
  return at < 0 ? links.at(0) : links[at + step];
}

export function markCurrentRow() {
  for (const link of select("#list").querySelectorAll("a")) {
    link.ariaCurrent = link.hash === location.hash ? "true" : null;
  }
}
