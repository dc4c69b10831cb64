// Runs in the browser: the list of messages. The page holds the source of each
// function, so this file may have only exported function declarations.

import {
  avatar,
  byId,
  element,
  formatBriefly,
  formatCount,
  icon,
} from "./_page_dom.js";

export function messageRow(message) {
  const { ID, From, To, Cc, Bcc, Subject, Snippet, Attachments } = message;
  const recipients = [...To, ...Cc, ...Bcc].map(({ Address }) => Address);
  const link = element(
    "a.row",
    { href: `#${ID}` },
    avatar(From),
    element(
      "span.sender",
      { title: From.Address },
      element("bdi", {}, From.Name || From.Address || "No sender"),
    ),
    element(
      "span.when",
      {},
      Attachments > 0 &&
        element("span", {
          role: "img",
          ariaLabel: formatCount(Attachments, "attachment"),
        }, icon("clip")),
      element("time", { dateTime: message.Created }),
    ),
    element("span.subject", {}, element("bdi", {}, Subject || "(no subject)")),
    element("span.dot", { role: "img", ariaLabel: "Unread" }),
    element("span.snippet", {}, Snippet),
    recipients.length > 0 &&
      element("span.recipients", {}, `To ${recipients.join(", ")}`),
  );
  return element("li", { id: `row-${ID}` }, link);
}

/** Rows that stay are not made again, so they keep the focus. */
export function showRows(messages) {
  const list = byId("list");
  const wanted = new Set(messages.map(({ ID }) => `row-${ID}`));
  for (const row of [...list.children]) if (!wanted.has(row.id)) row.remove();
  let next = list.firstElementChild;
  for (const message of messages) {
    const row = byId(`row-${message.ID}`) ?? messageRow(message);
    if (row === next) next = row.nextElementSibling;
    else list.insertBefore(row, next);
    row.classList.toggle("unread", !message.Read);
    row.querySelector("time").textContent = formatBriefly(
      new Date(message.Created),
    );
  }
}

/** `page` is the API's answer, and `note` what to say if it has no message. */
export function showList(page, note) {
  const { messages, messages_count: found, total, unread } = page;
  showRows(messages);
  document.title = unread > 0 ? `(${unread}) Inbox` : "Inbox";
  document.body.classList.toggle("empty", total === 0);
  byId("unread").textContent = `${unread.toLocaleString()} unread`;
  byId("unread").hidden = unread === 0;
  byId("read-all").disabled = page.messages_unread === 0;
  byId("delete-all").disabled = found === 0;
  byId("more").hidden = messages.length >= found;
  byId("list-note").textContent = found === 0 ? note : "";
  byId("count").textContent =
    (found < total ? `${found.toLocaleString()} of ` : "") +
    formatCount(total, "message");
}

/** The link of the row that is `step` (1 or -1) rows below a message's own. */
export function rowBeside(id, step) {
  const rows = [...byId("list").children];
  const at = rows.findIndex((row) => row.id === `row-${id}`);
  return rows[at < 0 ? 0 : at + step]?.firstChild;
}

export function markCurrentRow(id) {
  for (const row of byId("list").children) {
    row.firstChild.ariaCurrent = row.id === `row-${id}` ? "true" : null;
  }
}
