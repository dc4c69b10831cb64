// The routes that list, show, mark and delete messages.

import { HttpError } from "../_internal/http/head.ts";
import {
  type Call,
  criteriaOf,
  find,
  MESSAGE_PATH,
  notFound,
  open,
  pick,
  read,
  type Routes,
} from "./_call.ts";
import { parseDate } from "./_dates.ts";
import { streamEvents } from "./_events.ts";
import { readJson } from "./_json.ts";
import {
  disposition,
  htmlResponse,
  partResponse,
  resolveCids,
  selfContained,
} from "./_mail_content.ts";
import {
  headersJson,
  infoJson,
  listJson,
  messageJson,
  pageJson,
  partsOf,
  textOf,
} from "./_shapes.ts";
import { ID_LENGTH } from "./_storage.ts";
import type { Stored } from "./_summary.ts";

/**
 * Milliseconds that the page's request for news is held. It is short because
 * the server of an app that mounts the inbox waits for it when it stops.
 */
const MAX_WAIT = 5000;

/** Refuses a search that asks for nothing, which would change every message. */
function targetsOf(call: Call, text?: string): Promise<readonly Stored[]> {
  const criteria = criteriaOf(call, text);
  if (criteria.length === 0) throw new HttpError(400, "No search query");
  return call.store.search(criteria);
}

/** A `limit` of 0 is no limit. */
async function list(
  { store, query }: Call,
  all: readonly Stored[],
): Promise<object> {
  const number = (name: string, otherwise: number) =>
    /^\d+$/.test(query.get(name) ?? "") ? Number(query.get(name)) : otherwise;
  const [start, before] = [number("start", 0), query.get("before")];
  const end = start + (number("limit", 50) || Infinity);
  const time = before && parseDate(before, query.get("tz") || undefined);
  const found = time ? all.filter((it) => it.receivedAt < time) : all;
  const page = await store.summariesOf(found.slice(start, end));
  return listJson(store.catalog, found, { start, page });
}

/** The messages that a body names by id or by a search, if it does. */
async function readSelection(
  call: Call,
): Promise<{ messages?: readonly Stored[]; isRead: boolean }> {
  const model = { IDs: [""], Search: "", Read: false };
  const { IDs, Search, Read: isRead } = await readJson(call.request, model);
  if (IDs.length === 0) {
    return {
      messages: Search ? await targetsOf(call, Search) : undefined,
      isRead,
    };
  }
  if (Search) throw new HttpError(400, "Give IDs or Search, and not both");
  return { messages: pick(call, IDs), isRead };
}

async function viewHtml(call: Call): Promise<Response> {
  const { request, query, prefix } = call;
  const message = await open(call);
  const { html } = message.mail;
  if (!html) notFound("HTML part");
  const remote = query.get("remote") === "1";
  const parts = partsOf(message);
  const base = `${prefix}/api/v1/message/${message.summary.id}/part/`;
  // A test suite gets what Mailpit gives: the HTML as sent, with links to parts.
  const body = request.headers.get("accept")?.startsWith("text/html")
    ? selfContained(html, parts, remote)
    : resolveCids(html, parts, ({ id }) => base + id);
  return htmlResponse(body, { remote, framed: query.get("embed") === "1" });
}

export const MESSAGE_ROUTES: Routes = {
  "/api/events": { GET: streamEvents },
  "/api/v1/info": {
    GET: ({ store }) => store.complete().then(() => infoJson(store)),
  },
  "/api/v1/messages": {
    GET: (call) => list(call, call.store.catalog.all),
    async PUT(call) {
      const { messages, isRead } = await readSelection(call);
      await call.store.mark(messages ?? call.store.catalog.all, isRead);
    },
    DELETE: async (call) =>
      call.store.remove((await readSelection(call)).messages),
  },
  "/api/v1/search": {
    GET: async (call) => list(call, await targetsOf(call)),
    DELETE: async (call) => call.store.remove(await targetsOf(call)),
  },
  [MESSAGE_PATH]: {
    async GET(call) {
      const message = await open(call);
      await call.store.mark([message.summary], true);
      return messageJson(message, call.store.catalog);
    },
  },
  [`${MESSAGE_PATH}/headers`]: { GET: (call) => open(call).then(headersJson) },
  [`${MESSAGE_PATH}/raw`]: {
    async GET(call) {
      const { summary, raw } = await read(call);
      const kind = call.query.get("dl") === "1" ? "attachment" : "inline";
      return new Response(raw, {
        headers: {
          "content-type": "text/plain; charset=utf-8",
          "content-disposition": disposition(kind, `${summary.id}.eml`),
        },
      });
    },
  },
  [`${MESSAGE_PATH}/part/(?<partId>[^/]+)`]: {
    async GET(call) {
      const parts = partsOf(await open(call));
      const part = parts.find(({ id }) => id === call.partId);
      return partResponse(part ?? notFound("Part"));
    },
  },
  "/view/(?<id>[^/]+)\\.html": { GET: viewHtml },
  "/view/(?<id>[^/]+)\\.txt": {
    GET: async (call) => new Response(textOf(await open(call))),
  },
};

/** Mailpit's routes that the inbox lacks: the feature, by the path's pattern. */
export const LEFT_OUT: Record<string, string> = {
  [`${MESSAGE_PATH}/sa-check`]: "spam check",
  [`${MESSAGE_PATH}/link-check`]: "link check",
  [`${MESSAGE_PATH}/html-check`]: "HTML check",
  [`${MESSAGE_PATH}/part/[^/]+/thumb`]: "thumbnails",
};

/** Mailpit's address for a message's page, which leads to ours. */
export const MESSAGE_PAGE = `/view/(?<id>latest|[\\da-f]{${ID_LENGTH}})`;

export async function redirectToPage(call: Call): Promise<Response> {
  const location = `../#${(await find(call)).id}`;
  return new Response(null, { status: 302, headers: { location } });
}

/** What the page needs beyond Mailpit's API. */
export const PAGE_ROUTES: Routes = {
  "/api/page/list": {
    GET: async (call) => list(call, await call.store.search(criteriaOf(call))),
  },
  "/api/page/version": {
    async GET({ store, query }) {
      if (query.get("after") === store.catalog.version) {
        await store.changedWithin(MAX_WAIT);
      }
      return Response.json(store.catalog.version);
    },
  },
  "/api/page/message/(?<id>[^/]+)": {
    GET: async (call) => pageJson(await open(call), call.store.catalog),
  },
};
