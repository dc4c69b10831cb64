// The routes that list, show, mark, tag and delete messages.

import { excerpt } from "../_internal/base/escape.ts";
import {
  type Call,
  criteriaOf,
  find,
  MESSAGE_PATH,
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
import { refuse } from "./_refuse.ts";
import {
  headersJson,
  infoJson,
  listJson,
  messageJson,
  pageJson,
  partsOf,
  tagNames,
  textOf,
} from "./_shapes.ts";
import { ID_LENGTH } from "./_storage.ts";
import { type Stored, tagsOf } from "./_summary.ts";
import { cleanTag, isSameTag, tagList } from "./_tags.ts";

/**
 * Milliseconds that the page's request for news is held. It is short because
 * the server of an app that mounts the inbox waits for it when it stops.
 */
const MAX_WAIT = 5000;

/** Refuses a search that asks for nothing, which would change every message. */
function targetsOf(call: Call, text?: string): Promise<readonly Stored[]> {
  const criteria = criteriaOf(call, text);
  if (criteria.length === 0) refuse("No search query");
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
  if (IDs.length > 0 && Search) refuse("Give IDs or Search, and not both");
  if (Search) return { messages: await targetsOf(call, Search), isRead };
  return { messages: IDs.length > 0 ? pick(call, IDs) : undefined, isRead };
}

async function viewHtml(call: Call): Promise<Response> {
  const { request, query, prefix } = call;
  const message = await open(call);
  const { html } = message.mail;
  if (!html) refuse("HTML part not found", 404);
  const remote = query.get("remote") === "1";
  const parts = partsOf(message);
  const base = `${prefix}/api/v1/message/${message.summary.id}/part/`;
  // A test suite gets what Mailpit gives: the HTML as sent, with links to parts.
  const body = request.headers.get("accept")?.startsWith("text/html")
    ? selfContained(html, parts, remote)
    : resolveCids(html, parts, ({ id }) => base + id);
  return htmlResponse(body, { remote, framed: query.get("embed") === "1" });
}

/** Puts `name` in place of the path's tag on every message; `""` deletes it. */
async function replaceTag({ store, id }: Call, name: string): Promise<void> {
  await store.complete();
  const { catalog } = store;
  const isOld = (tag: string) => isSameTag(tag, id);
  const tagged = catalog.all.filter((it) => tagsOf(it).some(isOld));
  if (tagged.length === 0) refuse(`No message has the tag ${excerpt(id)}`);
  if (!isOld(name) && catalog.tagUses.has(name.toLowerCase())) {
    refuse(`The tag ${excerpt(name)} already exists`);
  }
  const rename = (tag: string) => isOld(tag) ? name : tag;
  await store.retag(tagged, (tags) => tagList(tags.map(rename)));
  catalog.announce({ type: "prune" });
}

function leftOut(feature: string): Routes[string] {
  const act = () =>
    refuse(`This inbox does not have Mailpit's ${feature}`, 501);
  return { GET: act, PUT: act, POST: act, DELETE: act };
}

export const API_ROUTES: Routes = {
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
      return partResponse(part ?? refuse("Part not found", 404));
    },
  },
  "/api/v1/tags": {
    GET: ({ store }) => store.complete().then(() => tagNames(store.catalog)),
    async PUT(call) {
      const model = { IDs: [""], Tags: [""] };
      const { IDs, Tags } = await readJson(call.request, model);
      const tags = call.store.catalog.spell(tagList(Tags));
      await call.store.retag(pick(call, IDs), () => tags);
    },
  },
  "/api/v1/tags/(?<id>[^/]+)": {
    async PUT(call) {
      const { Name } = await readJson(call.request, { Name: "" });
      if (cleanTag(Name)) return replaceTag(call, cleanTag(Name));
      refuse(`Invalid tag name ${excerpt(Name)}`);
    },
    DELETE: (call) => replaceTag(call, ""),
  },
  "/view/(?<id>[^/]+)\\.html": { GET: viewHtml },
  "/view/(?<id>[^/]+)\\.txt": {
    GET: async (call) => new Response(textOf(await open(call))),
  },
  [`${MESSAGE_PATH}/sa-check`]: leftOut("spam check"),
  [`${MESSAGE_PATH}/link-check`]: leftOut("link check"),
  [`${MESSAGE_PATH}/html-check`]: leftOut("HTML check"),
  [`${MESSAGE_PATH}/part/[^/]+/thumb`]: leftOut("thumbnails"),

  // What the page needs beyond Mailpit's API.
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

/** Mailpit's address for a message's page, which leads to ours. */
export const MESSAGE_PAGE = `/view/(?<id>latest|[\\da-f]{${ID_LENGTH}})`;

export async function redirectToPage(call: Call): Promise<Response> {
  const location = `../#${(await find(call)).id}`;
  return new Response(null, { status: 302, headers: { location } });
}
