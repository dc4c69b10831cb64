// Takes a request to its route, past the checks on who sent it.

import { unescape } from "node:querystring";
import { HttpError } from "../_internal/http/head.ts";
import { CHALLENGE, hasLogin } from "../_internal/http/login.ts";
import { HandshakeError } from "../_internal/http/websocket_handshake.ts";
import type { Credentials } from "../smtpd/mod.ts";
import {
  checkHost,
  corsFields,
  isFollowedLink,
  isFromAnotherSite,
} from "./_access.ts";
import { API_ROUTES, MESSAGE_PAGE, redirectToPage } from "./_api.ts";
import type { Action, Routes } from "./_call.ts";
import { pageResponse } from "./_page.ts";
import type { MailStore } from "./_store.ts";

export interface SiteOptions {
  /** Where the page says to send mail, as an `smtp:` or `smtps:` URL. */
  smtpUrl: string;
  login: Credentials | undefined;
  /** The names that are allowed besides loopback's, or nothing to allow all. */
  allowedHosts: string[] | undefined;
  /** The other sites whose pages may use the API. */
  origins: string[];
  /** The API's routes that need more than the store. */
  routes: Routes;
}

interface Route {
  /** Matches the end of a path, since the inbox may be under any prefix. */
  pattern: RegExp;
  actions: Record<string, Action>;
  /** A probe is open to all. A page may be linked to from another site. */
  kind: "api" | "probe" | "page";
}

/** What every response has, unless it sets the field itself. */
const DEFAULT_FIELDS = {
  "cache-control": "no-store",
  "content-security-policy":
    "sandbox allow-downloads; default-src 'none'; frame-ancestors 'none'",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

const say = (status: number, text: string, headers?: HeadersInit): Response =>
  new Response(`${text}\n`, { status, headers });

function routesOf(kind: Route["kind"], table: Routes): Route[] {
  return Object.entries(table).map(([path, actions]) => (
    { pattern: new RegExp(`${path}$`), actions, kind }
  ));
}

/** The page and the API. */
export class Site {
  readonly #store: MailStore;
  readonly #options: SiteOptions;
  readonly #routes: Route[];

  constructor(store: MailStore, options: SiteOptions) {
    this.#store = store;
    this.#options = options;
    this.#routes = [
      ...routesOf("api", {
        ...API_ROUTES,

        ...options.routes,
      }),
      ...routesOf("probe", {
        "/livez": { GET: () => new Response() },
        "/readyz": { GET: () => store.opened.then(() => new Response()) },
      }),
      ...routesOf("page", {
        [MESSAGE_PAGE]: { GET: redirectToPage },
        // The prefix by itself, with or without its slash, but no API path.
        "(/|$(?<!/api/v1/.*))": { GET: () => pageResponse(options.smtpUrl) },
      }),
    ];
  }

  /** `isMounted` is whether the path may have a prefix in front of the route. */
  async respond(request: Request, isMounted: boolean): Promise<Response> {
    const url = new URL(request.url);
    // Clients join a base that ends in a slash to a path that starts with one.
    url.pathname = url.pathname.replace(/\/{2,}/g, "/");
    const route = this.#routes.find((it) => it.pattern.test(url.pathname));
    const cors = route?.kind === "api"
      ? corsFields(request, this.#options.origins)
      : undefined;
    let response;
    try {
      response =
        route?.kind !== "probe" && this.#screen(request, route, !!cors) ||
        await this.#run(route, request, url, isMounted);
    } catch (error) {
      if (!(error instanceof HttpError)) throw error;
      const fields = error instanceof HandshakeError ? error.fields : {};
      response = say(error.status, error.message, fields);
    }
    if (response.status === 101) return response;
    const fields = { ...DEFAULT_FIELDS, ...cors };
    for (const [name, value] of Object.entries(fields)) {
      if (!response.headers.has(name)) response.headers.set(name, value);
    }
    return response;
  }

  /** Answers a request that is not to reach its route. */
  #screen(
    request: Request,
    route: Route | undefined,
    isInvited: boolean,
  ): Response | undefined {
    const { login, allowedHosts } = this.#options;
    if (allowedHosts) checkHost(request, allowedHosts);
    const isLink = route?.kind === "page" && isFollowedLink(request);
    if (!isInvited && !isLink && isFromAnotherSite(request, allowedHosts)) {
      const advice = "See --allow-host and --api-cors";
      return say(403, `Another site's page may not use this inbox. ${advice}`);
    }
    // A browser's question before a request never has the login.
    if (isInvited && request.method === "OPTIONS") return new Response();
    if (login && !hasLogin(request.headers.get("authorization"), login)) {
      return say(401, "Log in", CHALLENGE);
    }
  }

  async #run(
    route: Route | undefined,
    request: Request,
    { pathname: path, searchParams: query }: URL,
    isMounted: boolean,
  ): Promise<Response> {
    const match = route?.pattern.exec(path);
    if (!route || !match || match.index > 0 && !isMounted) {
      return say(404, "Page not found");
    }
    const method = request.method === "HEAD" ? "GET" : request.method;
    if (!Object.hasOwn(route.actions, method)) {
      const allow = ["HEAD", ...Object.keys(route.actions)].join(", ");
      return say(405, `Use one of ${allow}`, { allow });
    }
    const store = this.#store;
    if (route.kind !== "probe") await store.opened;
    const { id = "", partId = "" } = match.groups ?? {};
    const prefix = path.slice(0, match.index);
    const call = { store, request, query, prefix, id: unescape(id), partId };
    const result = await route.actions[method](call) ?? new Response("ok");
    return result instanceof Response ? result : Response.json(result);
  }
}
