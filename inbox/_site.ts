// Takes a request to its route, past the checks on who sent it.

import { HttpError } from "../_internal/http/head.ts";
import { CHALLENGE, hasLogin } from "../_internal/http/login.ts";
import type { Credentials } from "../smtpd/mod.ts";
import { checkHost, isFollowedLink, isFromAnotherSite } from "./_access.ts";
import {
  type Action,
  API_ROUTES,
  LEFT_OUT,
  MESSAGE_PAGE,
  PAGE_ROUTES,
  redirectToPage,
} from "./_api.ts";
import { pageResponse } from "./_page.ts";
import type { MailStore } from "./_store.ts";

export interface SiteOptions {
  /** Where the page says to send mail, as an `smtp:` or `smtps:` URL. */
  smtpUrl: string;
  login: Credentials | undefined;
  /** The names that are allowed besides loopback's, or nothing to allow all. */
  allowedHosts: string[] | undefined;
}

interface Route {
  /** Matches the end of a path, since the inbox may be under any prefix. */
  pattern: RegExp;
  actions: Record<string, Action>;
  /** A probe needs no login. A page may be linked to from another site. */
  kind: "api" | "probe" | "page";
}

/** What every response has, unless it sets the field itself. */
const DEFAULT_FIELDS = Object.entries({
  "cache-control": "no-store",
  "content-security-policy":
    "sandbox allow-downloads; default-src 'none'; frame-ancestors 'none'",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
});

const say = (status: number, text: string, headers?: HeadersInit): Response =>
  new Response(`${text}\n`, { status, headers });

function routesOf(
  kind: Route["kind"],
  table: Record<string, Record<string, Action>>,
): Route[] {
  return Object.entries(table).map(([path, actions]) => (
    { pattern: new RegExp(`${path}$`), actions, kind }
  ));
}

function leftOutRoutes(): Route[] {
  return Object.entries(LEFT_OUT).flatMap(([path, feature]) => {
    const refuse = () =>
      say(501, `This inbox does not have Mailpit's ${feature}`);
    return routesOf("api", {
      [path]: { GET: refuse, PUT: refuse, POST: refuse, DELETE: refuse },
    });
  });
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
      ...routesOf("api", { ...API_ROUTES, ...PAGE_ROUTES }),
      ...leftOutRoutes(),
      ...routesOf("probe", {
        "/livez": { GET: () => new Response() },
        "/readyz": {
          GET: () =>
            store.isLoaded ? new Response() : say(503, "Reading the Maildir"),
        },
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
    const response = await this.#route(request, isMounted).catch((error) => {
      if (error instanceof HttpError) return say(error.status, error.message);
      throw error;
    });
    for (const [name, value] of DEFAULT_FIELDS) {
      if (!response.headers.has(name)) response.headers.set(name, value);
    }
    return response;
  }

  async #route(request: Request, isMounted: boolean): Promise<Response> {
    const { login, allowedHosts } = this.#options;
    const { pathname, searchParams: query } = new URL(request.url);
    const route = this.#routes.find(({ pattern }) => pattern.test(pathname));
    const match = route?.pattern.exec(pathname);

    if (allowedHosts) checkHost(request, allowedHosts);
    const isLink = route?.kind === "page" && isFollowedLink(request);
    if (isFromAnotherSite(request) && !isLink) {
      return say(403, "Another site's page may not use this inbox");
    }
    const authorization = request.headers.get("authorization") ?? "";
    if (login && route?.kind !== "probe" && !hasLogin(authorization, login)) {
      return say(401, "Log in", CHALLENGE);
    }
    if (!route || !match || match.index > 0 && !isMounted) {
      return say(404, "Page not found");
    }
    const method = request.method === "HEAD" ? "GET" : request.method;
    if (!Object.hasOwn(route.actions, method)) {
      const allow = ["HEAD", ...Object.keys(route.actions)].join(", ");
      return say(405, `Use one of ${allow}`, { allow });
    }
    const store = this.#store;
    if (route.kind === "api") await store.loaded;
    const { id = "", partId = "" } = match.groups ?? {};
    const prefix = pathname.slice(0, match.index);
    return route.actions[method]({ store, request, query, prefix, id, partId });
  }
}
