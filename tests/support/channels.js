import { Dispatcher, loop } from "../../asyncore/mod.ts";

/** A listener in a map of its own, served until the end of `await using`. */
export function listen(accept, { address = { port: 0 }, ...options } = {}) {
  const map = new Map();
  const listener = new Dispatcher(null, map);
  listener.handleAccepted = (socket) => void accept(socket, map);
  listener.createSocket();
  listener.bind(address);
  listener.listen(128, options);
  const controller = new AbortController();
  const looped = loop({ map, signal: controller.signal });
  listener.map = map;
  listener[Symbol.asyncDispose] = () => (controller.abort(), looped);
  return listener;
}
