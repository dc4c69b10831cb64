// Runs in the browser: one message. The page holds the source of each function,
// so this file may have only exported function declarations.

import {
  avatar,
  dom,
  formatSize,
  icon,
  request,
  select,
  tool,
  urlOf,
} from "./_page_dom.js";
import { tagLabel } from "./_page_list.js";
import {
  definitions,
  headersPanel,
  htmlPanel,
  linksPanel,
  notice,
  sourcePanel,
  textPanel,
} from "./_page_panels.js";

/**
 * @typedef {import("./_page_dom.js").PageJson} Message
 * @typedef {{ tab: string, isPhone: boolean }} Choices What was last chosen.
 * @typedef {object} Actions
 * @property {() => void} close
 * @property {() => Promise<void>} markUnread
 * @property {() => Promise<void>} remove
 * @property {(event: KeyboardEvent) => void} press
 */

/** @param {import("./_page_dom.js").AddressJson} mailbox */
export function mailboxLabel({ Name, Address }) {
  const name = Name && [dom`<bdi class="name">${Name}</bdi>`, " "];
  const address = Name && Address ? `<${Address}>` : Address;
  return dom`<span class="mailbox">${name}<bdi>${address}</bdi></span>`;
}

/**
 * A message's tags, each with a button that removes it, and a field for more.
 * @param {Message} message
 */
export function tagEditor({ ID, Tags }) {
  const load = async () => (await request(`api/page/message/${ID}`)).json();
  /** @param {(tags: string[]) => string[]} change */
  const edit = async (change) => {
    const tags = change((await load()).Tags);
    await request("api/v1/tags", "PUT", { IDs: [ID], Tags: tags });
    const next = tagEditor(await load());
    form.replaceWith(next);
    select("", "input", next).focus();
  };
  /** @param {Event} event */
  const add = (event) => {
    event.preventDefault();
    const names = select("", "input", form).value.split(",");
    return edit((tags) => [...tags, ...names]);
  };
  const buttons = Tags.map((name) => {
    const remove = () => edit((tags) => tags.filter((it) => it !== name));
    return dom`<button type="button" aria-label=${`Remove the tag ${name}`}
      @click=${remove}>${tagLabel(name)}</button>`;
  });
  const form = dom`<form class="tags" @submit=${add}>${buttons}
    <input aria-label="Add a tag" placeholder="Add a tag" autocapitalize="off"></form>`;
  return form;
}

/**
 * @param {Message} message
 * @param {Actions} actions
 */
export function messageHeader(message, actions) {
  const { ID, From, To, Cc, Bcc, ReplyTo } = message;
  const labels = (/** @type {typeof To} */ list) =>
    list.map((it, i) => [i > 0 && ", ", mailboxLabel(it)]);
  const people = Object.entries({ To, Cc, Bcc, "Reply to": ReplyTo })
    .flatMap(([name, list]) => list.length > 0 ? [[name, labels(list)]] : []);
  const when = new Date(message.Created)
    .toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
  return dom`<header>
    <div class="title">${tool("back", "Back to the list", actions.close)}
      <h2><bdi>${message.Subject || "(no subject)"}</bdi></h2>
      ${tool("unread", "Mark as unread", actions.markUnread)}
      <a class="tool" title="Download the .eml" aria-label="Download the .eml" download
        href=${urlOf(`api/v1/message/${ID}/raw?dl=1`)}>${icon("download")}</a>
      ${tool("trash", "Delete", actions.remove)}</div>
    <div class="people">${avatar(From)}
      <div class="from">${mailboxLabel(From)}</div>
      <span class="when">${when} · ${formatSize(message.Size)}</span>
      ${definitions("", people)}${tagEditor(message)}</div>
  </header>`;
}

/** @param {Message} message */
export function attachmentBar({ ID, parts }) {
  const links = parts.map((part) => {
    const url = urlOf(`api/v1/message/${ID}/part/${part.id}`);
    const note = part.isInline && ", inline";
    return dom`<a class="attachment" download href=${url}>${icon("file")}
      <bdi>${part.filename ?? part.contentId ?? part.mimeType}</bdi>
      <small>${formatSize(part.size)}${note}</small></a>`;
  });
  return links[0] && dom`<footer aria-label="Attachments">${links}</footer>`;
}

/**
 * @param {Message} message
 * @param {Choices} choices
 * @param {HTMLElement} panel
 */
export function htmlTools({ ID }, choices, panel) {
  const buttons = [
    tool("desktop", "Full width", () => setWidth(false)),
    tool("phone", "Phone width", () => setWidth(true)),
  ];
  /** @param {boolean} isPhone */
  const setWidth = (isPhone) => {
    choices.isPhone = panel.classList.toggle("phone", isPhone);
    buttons.forEach((it, i) => it.ariaPressed = String(i === +isPhone));
  };
  setWidth(choices.isPhone);
  return dom`<span class="html-tools"><span class="switch">${buttons}</span>
    <a class="tool" title="Open in a new tab" aria-label="Open in a new tab" target="_blank"
      href=${urlOf(`view/${ID}.html`)}>${icon("open")}</a></span>`;
}

/**
 * @param {Message} message
 * @param {Choices} choices
 * @param {Actions} actions
 */
export function messageView(message, choices, actions) {
  const { hasHtml, text, links, parseError } = message;
  const panel = dom`<div class="panel" role="tabpanel" tabindex="0"></div>`;
  const tools = htmlTools(message, choices, panel);
  const tabs = [
    { name: "HTML", draw: htmlPanel, isThere: hasHtml },
    { name: "Text", draw: textPanel, isThere: text.trim() !== "" },
    { name: "Headers", draw: headersPanel, isThere: true },
    { name: "Source", draw: sourcePanel, isThere: true },
    { name: "Links", draw: linksPanel, isThere: links.length > 0 },
  ];
  /** @param {typeof tabs[number]} tab */
  const show = async (tab) => {
    buttons.forEach((it, i) => it.ariaSelected = String(tabs[i] === tab));
    tools.hidden = tab.name !== "HTML";
    panel.ariaLabel = tab.name;
    const content = await tab.draw(message, actions.press);
    if (panel.ariaLabel === tab.name) panel.replaceChildren(...content);
  };
  const buttons = tabs.map((tab) => {
    const choose = () => {
      choices.tab = tab.name;
      return show(tab);
    };
    const count = tab.name === "Links" && links.length;
    return dom`<button role="tab" disabled=${!tab.isThere} @click=${choose}>
      ${tab.name}${count && dom`<span class="badge">${count}</span>`}</button>`;
  });
  const usable = tabs.filter(({ isThere }) => isThere);
  const fallback = usable.filter(({ name }) => name !== "Headers")[0];
  show(usable.find(({ name }) => name === choices.tab) ?? fallback);
  const problem = parseError &&
    notice(`This message can't be parsed: ${parseError}`);
  return dom`<article>${messageHeader(message, actions)}
    <div class="bar"><div role="tablist">${buttons}</div>${tools}</div>
    ${problem}${panel}${attachmentBar(message)}</article>`;
}
