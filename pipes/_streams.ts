// The faces that a run shows to the program: a reader, a writer, or both.

import { concat, copyOf, toBytes, utf8 } from "../_internal/base/bytes.ts";
import { ignore, onAbort } from "../_internal/base/turn.ts";
import type { Run } from "./_run.ts";
import { PipelineError } from "./pipeline_error.ts";
import type { PipelineReader, PipelineWriter } from "./pipeline_file.ts";

type Bytes = Uint8Array<ArrayBuffer>;

export interface StreamPair {
  readable: ReadableStream<Bytes>;
  writable: WritableStream<Uint8Array | string>;
}

/**
 * Remembers whether the program has met the run's error. Disposal must not
 * throw it again, which would bury it in a `SuppressedError`.
 */
class Outcome {
  #isKnown = false;

  readonly rethrow = (error: unknown): never => {
    this.#isKnown = true;
    throw error;
  };

  dispose(closing: Promise<void>): Promise<void> {
    return this.#isKnown ? closing.catch(ignore) : closing;
  }
}

/** A stream of the pieces that `read` lends. A BYOB reader allocates nothing. */
function byteStream(
  read: (limit?: number) => Promise<Bytes | undefined>,
  cancel: () => Promise<void>,
): ReadableStream<Bytes> {
  return new ReadableStream({
    type: "bytes",
    async pull(controller) {
      const request = controller.byobRequest;
      const chunk = await read(request?.view?.byteLength);
      if (!chunk) {
        controller.close();
        controller.byobRequest?.respond(0);
      } else if (request?.view) {
        new Uint8Array(request.view.buffer).set(chunk, request.view.byteOffset);
        request.respond(chunk.length);
      } else controller.enqueue(copyOf(chunk));
    },
    cancel,
  });
}

export function readerOf(run: Run): PipelineReader {
  const outcome = new Outcome();
  let isClosed = false;
  const close = () => {
    isClosed = true;
    return run.cutOff().catch(outcome.rethrow);
  };
  const readable = byteStream(async (limit) => {
    const chunk = isClosed
      ? undefined
      : await run.read(limit).catch(outcome.rethrow);
    if (!isClosed) return chunk;
    // An end of input here would pass a part off as the whole.
    throw new TypeError("Cannot read from the pipeline: it is closed");
  }, close);
  const bytes = async () => concat(await Array.fromAsync(readable));
  return {
    readable,
    bytes,
    text: async () => utf8(await bytes()),
    close,
    [Symbol.asyncDispose]: () => outcome.dispose(close()),
  };
}

export function writerOf(run: Run): PipelineWriter {
  const outcome = new Outcome();
  let closing: Promise<void> | undefined;
  const write = async (data: Uint8Array | string) => {
    if (closing) {
      await closing;
      throw new TypeError("Cannot write to the pipeline: it is closed");
    }
    await run.write(toBytes(data)).catch(outcome.rethrow);
  };
  const close = () =>
    closing ??= run.endInput().then(() => run.done).catch(outcome.rethrow);
  const abort = (reason: unknown) => {
    run.abort(reason);
    return close().catch(ignore);
  };
  const writable = new WritableStream<Uint8Array | string>({
    // `abort` itself is called only after a write, which may never end.
    start: ({ signal }) => void onAbort(signal, () => abort(signal.reason)),
    // A stream takes nothing after a bad chunk, so its file can't be whole.
    write: (data) =>
      write(data).catch(async (error) => {
        await abort(error);
        throw error;
      }),
    close,
    abort,
  });
  return {
    writable,
    write,
    close,
    [Symbol.asyncDispose]: () => outcome.dispose(close()),
  };
}

/** Streams through a run, which starts when either is first used. */
export function pairOf(start: () => Promise<Run>): StreamPair {
  let running: Promise<Run> | undefined;
  let input: WritableStreamDefaultController;
  // An error in the writable side is how a source learns that it can stop.
  const refuseInput = () =>
    input.error(new TypeError("Cannot write to the pipeline: it has ended"));
  const run = () =>
    running ??= start().then((run) => {
      run.verdict.then(refuseInput, (error) => input.error(error));
      return run;
    });
  const abort = async (reason: unknown) => {
    running ??= Promise.reject(reason);
    await running.then((run) => {
      run.abort(reason);
      return run.done;
    }).catch(ignore);
  };

  const writable = new WritableStream<Uint8Array | string>({
    start(controller) {
      input = controller;
      onAbort(input.signal, () => abort(input.signal.reason));
    },
    async write(data) {
      try {
        await (await run()).write(toBytes(data));
      } catch (error) {
        if (!(error instanceof PipelineError)) await abort(error);
        throw error;
      }
    },
    close: async () => (await run()).endInput(),
    abort,
  });
  const readable = byteStream(
    async (limit) => (await run()).read(limit),
    async () => {
      refuseInput();
      await (await running)?.cutOff();
    },
  );
  return { readable, writable };
}
