import type { HandlerClass } from "./base_server.ts";

/** A handler's life, in the server's process or in a child. */
export async function runHandler(
  handlerClass: HandlerClass,
  request: unknown,
  clientAddress: unknown,
  server: unknown,
): Promise<void> {
  const handler: InstanceType<HandlerClass> = Reflect.construct(handlerClass, [
    request,
    clientAddress,
    server,
  ]);
  const ready = handler.setup();
  if (ready) await ready;
  try {
    const handled = handler.handle();
    if (handled) await handled;
  } finally {
    const finished = handler.finish();
    if (finished) await finished;
  }
}
