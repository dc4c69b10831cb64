// Wraps a run as a file to read, a file to write, or a pair of web streams.

import { concat, copyOf, toBytes, utf8 } from "../_internal/base/bytes.ts";
import { ignore, onAbort } from "../_internal/base/turn.ts";
import type { Run } from "./_run.ts";
import { PipelineError } from "./pipeline_error.ts";
import type { PipelineReader, PipelineWriter } from "./pipeline_file.ts";

type Bytes = Uint8Array<ArrayBuffer>;

export type StreamPair = ReadableWritablePair<Bytes, Uint8Array | string>;

/**
 * Remembers whether the program has been given the run's error. Disposal must not
 * throw it again, which would bury it in a `SuppressedError`.
 */
class SeenError {
  #isSeen = false;

  readonly rethrow = (error: unknown): never => {
    this.#isSeen = true;
    throw error;
  };

  dispose(closing: Promise<void>): Promise<void> {
    return this.#isSeen ? closing.catch(ignore) : closing;
  }
}

/** Streams copies of what `read` gives. With a BYOB reader it allocates nothing. */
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
  const seen = new SeenError();
  let isClosed = false;
  const close = () => {
    isClosed = true;
    return run.cutOff().catch(seen.rethrow);
  };
  const readable = byteStream(async (limit) => {
    const chunk = isClosed
      ? undefined
      : await run.read(limit).catch(seen.rethrow);
    if (!isClosed) return chunk;
    // Ending the stream here would make a part of the output look complete.
    throw new TypeError("Cannot read from the pipeline: it is closed");
  }, close);
  const bytes = async () => concat(await Array.fromAsync(readable));
  return {
    readable,
    bytes,
    text: async () => utf8(await bytes()),
    close,
    [Symbol.asyncDispose]: () => seen.dispose(close()),
  };
}

export function writerOf(run: Run): PipelineWriter {
  const seen = new SeenError();
  let closing: Promise<void> | undefined;
  const write = async (data: Uint8Array | string) => {
    if (closing) {
      await closing;
      throw new TypeError("Cannot write to the pipeline: it is closed");
    }
    await run.write(toBytes(data)).catch(seen.rethrow);
  };
  const close = () =>
    closing ??= run.endInput().then(() => run.done).catch(seen.rethrow);
  const abort = (reason: unknown) => {
    run.abort(reason);
    return close().catch(ignore);
  };
  const writable = new WritableStream<Uint8Array | string>({
    // The stream calls `abort` only after a pending write, which may never end.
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
    [Symbol.asyncDispose]: () => seen.dispose(close()),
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
      run.stagesEnded.then(refuseInput, (error) => input.error(error));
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
