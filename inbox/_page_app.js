// Runs in the browser: the page's state, and what changes it. The page holds the
// source of each function, so this file may have only exported function declarations.

import { formatCount, request, select } from "./_page_dom.js";
import { markCurrentRow, rowBeside, showList } from "./_page_list.js";
import {
  emptyView,
  goneView,
  idleView,
  smtpAddress,
} from "./_page_placeholders.js";
import { messageView } from "./_page_reader.js";

/**
 * @typedef {object} State
 * @property {number} pages How many pages of the list to show.
 * @property {number} listTurn Counts requests, so that a late answer is dropped.
 * @property {import("./_page_dom.js").ListJson} [page] The list that is showing.
 * @property {string} query The search that gave it.
 * @property {import("./_page_reader.js").Choices} choices
 */

export function currentId() {
  return location.hash.slice(1);
}

/** @param {string} query */
export function searchParams(query) {
  const tz = Intl.DateTimeFormat().resolvedOptions().timeZone;
  return new URLSearchParams({ query, tz });
}

/** @param {State} state */
export async function refreshList(state) {
  const query = select("#search", "input").value.trim();
  const turn = ++state.listTurn;
  let note = query ? "No message matches." : "New mail appears here.";
  const path = `api/page/list?limit=${50 * state.pages}&${searchParams(query)}`;
  /** @type {import("./_page_dom.js").ListJson} */
  const page = await request(path).then((it) => it.json(), (error) => {
    if (error.cause !== 400 || !state.page) throw error;
    note = error.message;
    const nothing = { messages: [], messages_count: 0, messages_unread: 0 };
    return { ...state.page, ...nothing };
  });
  if (turn !== state.listTurn) return;
  const wasEmpty = state.page && state.page.total === 0;
  state.page = page;
  state.query = query;
  showList(page, note);
  markCurrentRow();
  if (wasEmpty !== (page.total === 0)) await refreshReader(state);
}

/** @param {State} state */
export async function refreshReader(state) {
  const [id, reader] = [currentId(), select("#reader")];
  document.body.classList.toggle("reading", id !== "");
  markCurrentRow();
  if (!id) {
    return reader.replaceChildren(
      state.page?.total === 0 ? emptyView() : idleView(),
    );
  }
  const path = `api/page/message/${encodeURIComponent(id)}`;
  /** @type {import("./_page_dom.js").PageJson | undefined} */
  const message = await request(path).then((it) => it.json(), (error) => {
    if (error.cause !== 404) throw error;
  });
  if (id !== currentId()) return;
  if (!message) return reader.replaceChildren(goneView());
  if (id !== message.ID) return location.replace(`#${message.ID}`);
  const actions = {
    close: closeMessage,
    markUnread,
    remove: removeMessage,
    press,
  };
  reader.replaceChildren(messageView(message, state.choices, actions));
  if (message.Read) return;
  await request("api/v1/messages", "PUT", { IDs: [id], Read: true });
}

/**
 * Opens a row's message, and keeps the focus in the list.
 * @param {HTMLElement} [link]
 */
export function openRow(link) {
  link?.focus();
  link?.click();
}

export function closeMessage() {
  const row = document.getElementById(`row-${currentId()}`);
  document.body.classList.remove("reading");
  location.hash = "";
  row?.querySelector("a")?.focus();
}

export async function markUnread() {
  const id = currentId();
  if (!id) return;
  closeMessage();
  await request("api/v1/messages", "PUT", { IDs: [id], Read: false });
}

export async function removeMessage() {
  const id = currentId();
  if (!id) return;
  const next = rowBeside(id, 1) ?? rowBeside(id, -1);
  // On a phone the list is hidden, and is where to go back to.
  if (next?.checkVisibility()) openRow(next);
  else closeMessage();
  document.getElementById(`row-${id}`)?.remove();
  await request("api/v1/messages", "DELETE", { IDs: [id] });
}

/** @param {KeyboardEvent} event */
export function press(event) {
  const { key, ctrlKey, metaKey, altKey, isComposing } = event;
  const target = /** @type {HTMLInputElement} */ (event.target);
  const isAsking = select("#confirm", "dialog").open;
  if (ctrlKey || metaKey || altKey || isComposing || isAsking) return;
  const move = (/** @type {number} */ step) => () =>
    openRow(rowBeside(currentId(), step));
  const tab = () => select(`[role=tab]:nth-child(${key})`).click();
  const first = () => openRow(rowBeside("", 1));
  /** @type {Record<string, (() => unknown) | undefined>} */
  const keys = target.localName === "input"
    ? {
      ...target.id === "search" && { Enter: first, ArrowDown: first },
      Escape: target.value ? undefined : () => target.blur(),
    }
    : {
      j: move(1),
      k: move(-1),
      // Elsewhere the arrows scroll.
      ...target.closest("#list") && { ArrowDown: move(1), ArrowUp: move(-1) },
      "/": () => select("#search", "input").select(),
      u: markUnread,
      // A key that is held down must not empty the inbox.
      ...!event.repeat && { Delete: removeMessage, "#": removeMessage },
      Escape: closeMessage,
      ...select("[role=tab]") && { 1: tab, 2: tab, 3: tab, 4: tab, 5: tab },
    };
  if (!keys[key]) return;
  event.preventDefault();
  keys[key]();
}

/**
 * The buttons above the list act on what it shows: all mail, or a search's.
 * @param {State} state
 */
export function connectListButtons(state) {
  const all = `api/v1/messages?${searchParams("")}`;
  select("#read-all").onclick = () =>
    request(all, "PUT", { Read: true, Search: state.query });
  select("#delete-all").onclick = () => {
    const { query, page } = state;
    const noun = query ? "matching message" : "message";
    const count = formatCount(page?.messages_count ?? 0, noun);
    const dialog = select("#confirm", "dialog");
    select("#question").textContent = `Delete ${count}?`;
    dialog.returnValue = "";
    dialog.onclose = async () => {
      if (dialog.returnValue !== "delete") return;
      location.hash = "";
      await request(all, "DELETE", { Search: query });
    };
    dialog.showModal();
  };
  select("#more").onclick = () => {
    state.pages++;
    return refreshList(state);
  };
  /** @type {ReturnType<typeof setTimeout>} */
  let typing;
  select("#search").oninput = () => {
    state.pages = 1;
    clearTimeout(typing);
    typing = setTimeout(() => refreshList(state), 120);
  };
}

/**
 * Keeps the list up to date. It asks again and again, which also works under a
 * router or proxy that passes no WebSocket. A hidden tab doesn't let the server
 * hold its request, because a browser has only six connections for all its tabs.
 * @param {State} state
 */
export async function watch(state) {
  let seen = "";
  while (true) {
    try {
      const path = `api/page/version?after=${document.hidden ? "" : seen}`;
      const version = await (await request(path)).json();
      if (version !== seen) await refreshList(state);
      seen = version;
    } catch (error) {
      console.error(error);
      seen = "";
    }
    const text = seen ? `SMTP ${smtpAddress().host}` : "Reconnecting…";
    const status = select("#status");
    if (status.textContent !== text) status.textContent = text;
    document.body.classList.toggle("offline", !seen);
    const pause = seen && !document.hidden ? 100 : 2000;
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

export function start() {
  const choices = { tab: "HTML", isPhone: false };
  const state = { pages: 1, listTurn: 0, query: "", choices };
  connectListButtons(state);
  addEventListener("keydown", press);
  addEventListener("hashchange", () => refreshReader(state));
  addEventListener("unhandledrejection", ({ reason }) => {
    select("#problem").textContent = reason.message;
    select("#problem").hidden = false;
    setTimeout(() => select("#problem").hidden = true, 5000);
  });
  watch(state);
}
