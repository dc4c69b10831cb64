// Runs in the browser: the page's state, and what changes it. The page holds the
// source of each function, so this file may have only exported function declarations.

import { byId, formatCount, request } from "./_page_dom.js";
import { markCurrentRow, rowBeside, showList } from "./_page_list.js";
import {
  emptyView,
  goneView,
  idleView,
  messageView,
  smtpAddress,
} from "./_page_reader.js";

export function currentId() {
  return location.hash.slice(1);
}

export function searchParams(query) {
  return new URLSearchParams({
    query,
    tz: Intl.DateTimeFormat().resolvedOptions().timeZone,
  });
}

export async function refreshList(state) {
  const query = byId("search").value;
  const turn = ++state.listTurn;
  let page,
    note = query.trim() ? "No message matches." : "New mail appears here.";
  try {
    page = await (await request(
      `api/page/list?limit=${state.limit}&${searchParams(query)}`,
    )).json();
  } catch (error) {
    if (error.status !== 400 || !state.page) throw error;
    page = {
      ...state.page,
      messages: [],
      messages_count: 0,
      messages_unread: 0,
    };
    note = error.message;
  }
  if (turn !== state.listTurn) return;
  const wasEmpty = state.page && state.page.total === 0;
  Object.assign(state, { page, query });
  showList(page, note);
  markCurrentRow(currentId());
  if (wasEmpty !== (page.total === 0)) await refreshReader(state);
}

export async function refreshReader(state) {
  const id = currentId();
  document.body.classList.toggle("reading", id !== "");
  markCurrentRow(id);
  if (!id) {
    return byId("reader").replaceChildren(
      state.page?.total === 0 ? emptyView() : idleView(),
    );
  }
  try {
    const message =
      await (await request(`api/page/message/${encodeURIComponent(id)}`))
        .json();
    if (id !== currentId()) return;
    if (id !== message.ID) return location.replace(`#${message.ID}`);
    byId("reader").replaceChildren(
      messageView(message, state.choices, messageActions()),
    );
    if (!message.Read) {
      await request("api/v1/messages", "PUT", { IDs: [id], Read: true });
    }
  } catch (error) {
    if (error.status !== 404) throw error;
    if (id === currentId()) byId("reader").replaceChildren(goneView());
  }
}

/** Opens a row's message, and keeps the focus in the list. */
export function openRow(link) {
  link?.focus();
  link?.click();
}

export function messageActions() {
  const actions = {
    close() {
      const row = byId(`row-${currentId()}`)?.firstChild;
      document.body.classList.remove("reading");
      location.hash = "";
      row?.focus();
    },
    async markUnread() {
      const id = currentId();
      if (!id) return;
      actions.close();
      await request("api/v1/messages", "PUT", { IDs: [id], Read: false });
    },
    async remove() {
      const id = currentId();
      if (!id) return;
      const next = rowBeside(id, 1) ?? rowBeside(id, -1);
      // On a phone the list is hidden, and is where to go back to.
      if (next?.checkVisibility()) openRow(next);
      else actions.close();
      byId(`row-${id}`)?.remove();
      await request("api/v1/messages", "DELETE", { IDs: [id] });
    },
    press: (event) => handleKey(event, actions),
  };
  return actions;
}

export function handleKey(event, actions) {
  const { key, target } = event;
  if (
    event.ctrlKey || event.metaKey || event.altKey || event.isComposing ||
    byId("confirm").open
  ) return;
  const move = (step) => () => openRow(rowBeside(currentId(), step));
  const tab = () => document.querySelectorAll("[role=tab]")[key - 1]?.click();
  const first = () => openRow(rowBeside("", 1));
  const keys = target.matches("input")
    ? {
      Enter: first,
      ArrowDown: first,
      Escape: target.value ? undefined : () => target.blur(),
    }
    : {
      j: move(1),
      k: move(-1),
      // Elsewhere the arrows scroll.
      ...target.closest("#list") && { ArrowDown: move(1), ArrowUp: move(-1) },
      "/": () => byId("search").select(),
      u: actions.markUnread,
      // A key that is held down must not empty the inbox.
      ...!event.repeat && { Delete: actions.remove, "#": actions.remove },
      Escape: actions.close,
      ...Object.fromEntries([1, 2, 3, 4, 5].map((digit) => [digit, tab])),
    };
  if (!keys[key]) return;
  event.preventDefault();
  keys[key]();
}

/** The buttons above the list act on what it shows: all mail, or a search's. */
export function connectListButtons(state) {
  const shown = () => state.query.trim();
  byId("read-all").onclick = () =>
    request(`api/v1/messages?${searchParams("")}`, "PUT", {
      Read: true,
      Search: shown(),
    });
  byId("delete-all").onclick = () => {
    const query = shown();
    const count = formatCount(
      state.page.messages_count,
      query ? "matching message" : "message",
    );
    const dialog = byId("confirm");
    byId("question").textContent = `Delete ${count}?`;
    dialog.returnValue = "";
    dialog.onclose = async () => {
      if (dialog.returnValue !== "delete") return;
      location.hash = "";
      await request(
        query ? `api/v1/search?${searchParams(query)}` : "api/v1/messages",
        "DELETE",
      );
    };
    dialog.showModal();
  };
  byId("more").onclick = () => {
    state.limit += state.pageSize;
    return refreshList(state);
  };
  byId("search").oninput = () => {
    state.limit = state.pageSize;
    clearTimeout(state.typingTimer);
    state.typingTimer = setTimeout(() => refreshList(state), 120);
  };
}

/**
 * Keeps the list up to date. A hidden tab doesn't let the server hold its
 * request, because a browser has only six connections for all of its tabs.
 */
export async function watch(state) {
  let seen = "";
  while (true) {
    let isOnline = true;
    try {
      const version = await (await request(
        `api/page/version?after=${document.hidden ? "" : seen}`,
      )).json();
      if (version !== seen) await refreshList(state);
      seen = version;
    } catch {
      isOnline = false;
      seen = "";
    }
    const status = isOnline ? `SMTP ${smtpAddress().host}` : "Reconnecting…";
    if (byId("status").textContent !== status) {
      byId("status").textContent = status;
    }
    document.body.classList.toggle("offline", !isOnline);
    await new Promise((resolve) =>
      setTimeout(resolve, isOnline && !document.hidden ? 100 : 2000)
    );
  }
}

export function start() {
  const pageSize = 50;
  const state = {
    pageSize,
    limit: pageSize,
    listTurn: 0,
    choices: { tab: "HTML", isPhone: false },
  };
  connectListButtons(state);
  addEventListener("keydown", messageActions().press);
  addEventListener("hashchange", () => refreshReader(state));
  addEventListener("unhandledrejection", ({ reason }) => {
    Object.assign(byId("problem"), {
      textContent: reason.message,
      hidden: false,
    });
    setTimeout(() => byId("problem").hidden = true, 5000);
  });
  watch(state);
}
