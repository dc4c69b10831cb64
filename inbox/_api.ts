// What each route does.

import { concat, utf8 } from "../_internal/base/bytes.ts";
import { HttpError } from "../_internal/http/head.ts";
import { type Parsed, parseMail } from "../_internal/mail/parse.ts";
import {
  disposition,
  hasRemoteContent,
  htmlResponse,
  partResponse,
  resolveCids,
  selfContained,
} from "./_mail_content.ts";
import { type Criterion, parseSearch } from "./_search.ts";
import {
  headersJson,
  infoJson,
  listJson,
  messageJson,
  partsOf,
  summaryJson,
  textOf,
} from "./_shapes.ts";
import { ID_LENGTH } from "./_storage.ts";
import type { MailStore } from "./_store.ts";
import type { Summary } from "./_summary.ts";

/** Bytes in a request's body: room for the ids of 150,000 messages. */
const MAX_BODY_SIZE = 4 * 1024 * 1024;
/**
 * Milliseconds that the page's request for news is held. It is short because
 * the server of an app that mounts the inbox waits for it when it stops.
 */
const MAX_WAIT = 5000;

/** One request, with what its path and query say. */
export interface Call {
  store: MailStore;
  request: Request;
  query: URLSearchParams;
  /** The path that the inbox is mounted under, without a slash at its end. */
  prefix: string;
  /** What the route's pattern captured. */
  id: string;
  partId: string;
}

export type Action = (call: Call) => Response | Promise<Response>;

function notFound(what: string): never {
  throw new HttpError(404, `${what} not found`);
}

function criteriaOf({ query }: Call, text = query.get("query")): Criterion[] {
  return parseSearch(text ?? "", query.get("tz") || undefined);
}

/** Refuses a search that asks for nothing, which would change every message. */
function targetsOf(call: Call, text?: string): readonly Summary[] {
  const criteria = criteriaOf(call, text);
  if (criteria.length === 0) throw new HttpError(400, "No search query");
  return call.store.search(criteria);
}

function find(call: Call): Summary {
  const { store, id } = call;
  return (id === "latest"
    ? store.search(criteriaOf(call))[0]
    : store.get(id)) ??
    notFound("Message");
}

async function read(
  { store }: Call,
  { id }: Summary,
): Promise<Uint8Array<ArrayBuffer>> {
  return await store.read(id) ?? notFound("Message");
}

async function open(call: Call): Promise<Parsed & { summary: Summary }> {
  const summary = find(call);
  return { summary, ...await parseMail(await read(call, summary)) };
}

function list({ store, query }: Call, found: readonly Summary[]): Response {
  const number = (name: string, otherwise: number) =>
    /^\d+$/.test(query.get(name) ?? "") ? Number(query.get(name)) : otherwise;
  const page = { start: number("start", 0), limit: number("limit", 50) };
  return Response.json(listJson(store.all, found, page));
}

/** The messages that a body names: by id, by a search, or else all of them. */
async function readSelection(
  call: Call,
): Promise<{ messages: readonly Summary[]; isRead: boolean }> {
  const chunks = [];
  let size = 0;
  for await (const chunk of call.request.body ?? []) {
    if ((size += chunk.length) > MAX_BODY_SIZE) {
      throw new HttpError(413, `The body is over ${MAX_BODY_SIZE} bytes`);
    }
    chunks.push(chunk);
  }
  let body;
  try {
    // Mailpit takes the names in any letter case, and null for a missing value.
    body = JSON.parse(utf8(concat(chunks)).trim() || "{}") ?? {};
  } catch {
    throw new HttpError(400, "The body is not JSON");
  }
  const field = (name: string) =>
    Object.entries(body).find(([key]) => key.toLowerCase() === name)?.[1];
  const ids = field("ids") ?? [];
  const search = field("search") ?? "";
  const isRead = field("read") ?? false;
  if (
    body.constructor !== Object || !Array.isArray(ids) ||
    typeof search !== "string" || typeof isRead !== "boolean" ||
    search && ids.length > 0
  ) {
    throw new HttpError(
      400,
      "Expected an object with a list as IDs or a string as Search, and a boolean as Read",
    );
  }
  const messages = ids.length > 0
    ? ids.flatMap((id) => call.store.get(id) ?? [])
    : search
    ? targetsOf(call, search)
    : call.store.all;
  return { messages, isRead };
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

const MESSAGE = "/api/v1/message/(?<id>[^/]+)";

/** Mailpit's routes: the action for each method, by the pattern of the path. */
export const API_ROUTES: Record<string, Record<string, Action>> = {
  "/api/v1/info": { GET: ({ store }) => Response.json(infoJson(store)) },
  "/api/v1/messages": {
    GET: (call) => list(call, call.store.all),
    async PUT(call) {
      const { messages, isRead } = await readSelection(call);
      await call.store.mark(messages, isRead);
      return new Response("ok");
    },
    async DELETE(call) {
      await call.store.remove((await readSelection(call)).messages);
      return new Response("ok");
    },
  },
  "/api/v1/search": {
    GET: (call) => list(call, targetsOf(call)),
    async DELETE(call) {
      await call.store.remove(targetsOf(call));
      return new Response("ok");
    },
  },
  [MESSAGE]: {
    async GET(call) {
      const message = await open(call);
      await call.store.mark([message.summary], true);
      return Response.json(await messageJson(message.summary, message));
    },
  },
  [`${MESSAGE}/headers`]: {
    GET: async (call) => Response.json(headersJson(await open(call))),
  },
  [`${MESSAGE}/raw`]: {
    async GET(call) {
      const summary = find(call);
      const kind = call.query.get("dl") === "1" ? "attachment" : "inline";
      return new Response(await read(call, summary), {
        headers: {
          "content-type": "text/plain; charset=utf-8",
          "content-disposition": disposition(kind, `${summary.id}.eml`),
        },
      });
    },
  },
  [`${MESSAGE}/part/(?<partId>[^/]+)`]: {
    async GET(call) {
      const part = partsOf(await open(call)).find(({ id }) =>
        id === call.partId
      );
      return partResponse(part ?? notFound("Part"));
    },
  },
  "/view/(?<id>[^/]+)\\.html": { GET: viewHtml },
  "/view/(?<id>[^/]+)\\.txt": {
    GET: async (call) => new Response(await textOf(await open(call))),
  },
};

/** Mailpit's routes that the inbox lacks: the feature, by the path's pattern. */
export const LEFT_OUT: Record<string, string> = {
  "/api/v1/tags(/[^/]+)?": "tags",
  "/api/events": "WebSocket",
  "/api/v1/send": "sending over HTTP",
  "/api/v1/chaos": "chaos triggers",
  "/api/v1/webui": "settings of the web UI",
  [`${MESSAGE}/release`]: "release",
  [`${MESSAGE}/sa-check`]: "spam check",
  [`${MESSAGE}/link-check`]: "link check",
  [`${MESSAGE}/html-check`]: "HTML check",
  [`${MESSAGE}/part/[^/]+/thumb`]: "thumbnails",
};

/** Mailpit's address for a message's page, which leads to ours. */
export const MESSAGE_PAGE = `/view/(?<id>latest|[\\da-f]{${ID_LENGTH}})`;

export function redirectToPage(call: Call): Response {
  const location = `../#${find(call).id}`;
  return new Response(null, { status: 302, headers: { location } });
}

/** What the page needs beyond Mailpit's API. */
export const PAGE_ROUTES: Record<string, Record<string, Action>> = {
  "/api/page/list": {
    GET: (call) => list(call, call.store.search(criteriaOf(call))),
  },
  "/api/page/version": {
    async GET({ store, query }) {
      if (query.get("after") === store.version) {
        await store.changedWithin(MAX_WAIT);
      }
      return Response.json(store.version);
    },
  },
  "/api/page/message/(?<id>[^/]+)": {
    async GET(call) {
      const message = await open(call);
      const { summary, mail, fields } = message;
      return Response.json({
        ...summaryJson(summary),
        text: mail.text,
        hasHtml: mail.html !== "",
        hasRemoteContent: hasRemoteContent(mail.html),
        links: mail.links,
        fields: fields.map(({ name, decoded }) => [name, decoded]),
        envelope: summary.envelope,
        parseError: mail.parseError,
        parts: partsOf(message).map(({ content, ...part }) => (
          { ...part, size: content.length }
        )),
      });
    },
  },
};
