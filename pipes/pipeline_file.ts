/** A file that is read through a pipeline. Read it to its end, or close it. */
export interface PipelineReader extends AsyncDisposable {
  /**
   * The output. If a stage failed, it ends in a `PipelineError`. It is a byte
   * stream, so a BYOB reader can reuse one buffer, which is the fastest way to read.
   */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /**
   * All the output that is left.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const template = new Template();
   * template.append("printf AB", ".-");
   * await using file = await template.open("", "r");
   * assert.deepEqual([...await file.bytes()], [65, 66]);
   * ```
   */
  bytes(): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * All the output that is left, as UTF-8.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const template = new Template();
   * template.append("seq 2", ".-");
   * await using file = await template.open("", "r");
   * assert.equal(await file.text(), "1\n2\n");
   * ```
   */
  text(): Promise<string>;
  /**
   * Stops reading, which is not a failure. Stages that still run half a second
   * later are killed. Rejects if one had failed already.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const template = new Template();
   * template.append("yes", ".-");
   * const file = await template.open("", "r");
   * await file.close();
   * await assert.rejects(file.text(), /it is closed/);
   * ```
   */
  close(): Promise<void>;
}

/** A file that is written through a pipeline. Disposal closes it. */
export interface PipelineWriter extends AsyncDisposable {
  /** The input. Closing it closes the file; aborting it discards the output. */
  readonly writable: WritableStream<Uint8Array | string>;
  /**
   * Writes bytes, or text as UTF-8. Rejects with the `PipelineError` once the
   * pipeline has failed. What a successful one leaves unread is dropped.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const path = await Deno.makeTempFile();
   * const template = new Template();
   * template.append("tr a-z A-Z", "--");
   * const file = await template.open(path, "w");
   * await file.write("hel");
   * await file.write(new TextEncoder().encode("lo"));
   * await file.close();
   * assert.equal(await Deno.readTextFile(path), "HELLO");
   * await Deno.remove(path);
   * ```
   */
  write(data: Uint8Array | string): Promise<void>;
  /**
   * Ends the input, waits for the stages, and puts the file in place.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { Template } from "@batteries/net/pipes";
   *
   * const template = new Template();
   * template.append("grep -q needle", "-.");
   * const file = await template.open("", "w");
   * await file.write("hay\n");
   * await assert.rejects(file.close(), /ended with code 1/);
   * ```
   */
  close(): Promise<void>;
}
