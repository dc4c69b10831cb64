import { isClass } from "../_internal/base/is_class.ts";

/** A class of request handlers, such as a `StreamRequestHandler` subclass. */
export type HandlerClass<Request = never> = new (
  request: Request,
  clientAddress: never,
  server: never,
) => { setup(): unknown; handle(): unknown; finish(): unknown };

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

/** A class as it is, or a subclass of `base` that calls a function with itself. */
export function asHandlerClass<Request, Handler>(
  handler: HandlerClass<Request> | ((handler: Handler) => unknown),
  base: HandlerClass<Request>,
): HandlerClass<Request> {
  if (typeof handler !== "function" || isClass(handler)) {
    return handler as HandlerClass<Request>;
  }
  return class extends base {
    override handle(): unknown {
      return handler(this as unknown as Handler);
    }
  };
}
