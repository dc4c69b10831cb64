import type { ConnectionOptions } from "../_internal/socket/options.ts";
import { type ChannelMap, Dispatcher } from "./dispatcher.ts";
import { type FileLike, FileWrapper } from "./file_wrapper.ts";

/**
 * A dispatcher over a file, standard input or a web stream.
 *
 * @example
 * ```ts
 * import { FileDispatcher, loop } from "@batteries/net/asyncore";
 *
 * class Counter extends FileDispatcher {
 *   size = 0;
 *   override handleRead() {
 *     this.size += this.recv().length;
 *   }
 *   override handleClose() {
 *     console.log(this.size);
 *   }
 * }
 * new Counter(Deno.stdin);
 * await loop();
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
