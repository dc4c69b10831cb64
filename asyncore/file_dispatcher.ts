import type { ConnectionOptions } from "../_internal/socket/options.ts";
import { type ChannelMap, Dispatcher } from "./dispatcher.ts";
import { type FileLike, FileWrapper } from "./file_wrapper.ts";

/**
 * A channel over a file, standard input or a web stream, which gets the same
 * hooks as one over a socket.
 *
 * @example
 * ```ts
 * import { FileDispatcher, loop } from "@batteries/net/asyncore";
 * import assert from "node:assert/strict";
 *
 * class Counter extends FileDispatcher {
 *   size = 0;
 *   override handleRead() {
 *     this.size += this.recv().length;
 *   }
 * }
 * const counter = new Counter(new Blob(["hello"]).stream());
 * await loop();
 * assert.equal(counter.size, 5);
 * ```
 */
export class FileDispatcher extends Dispatcher {
  /** Takes `file` over, and closes it with the channel. */
  constructor(
    file: FileLike | FileWrapper,
    map?: ChannelMap,
    options?: ConnectionOptions,
  ) {
    const wrapper = file instanceof FileWrapper ? file : new FileWrapper(file);
    super(wrapper, map, options);
  }
}
