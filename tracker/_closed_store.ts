/** Most often `using` has closed it, because the server was not awaited. */
export function closedStore(): Error {
  return new Deno.errors.BadResource(
    "The store is closed: await serveForever() before you close it",
  );
}
