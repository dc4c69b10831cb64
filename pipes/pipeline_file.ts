/** A file that is read through a pipeline. Read it to its end, or close it. */
export interface PipelineReader extends AsyncDisposable {
  /** The output. If a stage failed, it ends in a `PipelineError`. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** All the output that is left. */
  bytes(): Promise<Uint8Array<ArrayBuffer>>;
  /** All the output that is left, as UTF-8. */
  text(): Promise<string>;
  /** Cuts off the stages that still run. Rejects if one had failed already. */
  close(): Promise<void>;
}

/** A file that is written through a pipeline. Disposal closes it. */
export interface PipelineWriter extends AsyncDisposable {
  /** The input. Closing it closes the file; aborting it discards the output. */
  readonly writable: WritableStream<Uint8Array | string>;
  /**
   * Writes bytes, or text as UTF-8. Rejects with the `PipelineError` once the
   * pipeline has failed. What a successful one leaves unread is dropped.
   */
  write(data: Uint8Array | string): Promise<void>;
  /** Ends the input, waits for the stages, and puts the file in place. */
  close(): Promise<void>;
}
