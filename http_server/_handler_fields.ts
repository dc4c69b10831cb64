// The options that are fields of the file and CGI handlers. Being in a table, one
// that is passed to a server by mistake draws a message that says where it goes.

import {
  count,
  duration,
  LOGIN,
  OptionTable,
  parsedBy,
  protective,
} from "../_internal/base/options.ts";

const unchecked = (names: string) =>
  Object.fromEntries(names.split(" ").map((name) => [name, parsedBy()]));

export const HANDLER_FIELDS = new OptionTable(
  "the fields of a subclass of SimpleHTTPRequestHandler or CGIHTTPRequestHandler",
  {
    ...unchecked("protocolVersion indexPages extensionsMap followSymlinks"),
    ...unchecked("showDotfiles showListings cleanUrls notFoundPage spa cors"),
    ...unchecked("extraHeaders pathHeaderRules proxyByPrefix cgiDirectories"),
    ...unchecked("cgiEnv cgiInterpreters cgiPassAuthorization"),
    mayServe: protective(parsedBy()),
    cgiAnywhere: protective(parsedBy()),
    cgiFrontController: protective(parsedBy()),
    auth: protective(LOGIN.nested("username", "password")),
    proxySilenceTimeout: duration(60_000),
    cgiTimeout: duration(60_000),
    maxSpoolSize: count(256 * 1024 * 1024, { min: 0 }),
  },
);

/** The value of a handler's field. Throws if that is out of its range. */
export function checkedField<
  Name extends keyof typeof HANDLER_FIELDS.entries,
  Handler extends Record<Name, unknown>,
>(handler: Handler, name: Name): Handler[Name] {
  HANDLER_FIELDS.entries[name].check(handler[name], name);
  return handler[name];
}

/**
 * Gives a handler the fields that it lacks. A plain field would hide a method or
 * an accessor that a subclass has under the same name.
 */
export function fillIn<T extends object>(handler: T, fields: Partial<T>): void {
  for (const name in fields) {
    if (!(name in handler)) handler[name] = fields[name]!;
  }
}
