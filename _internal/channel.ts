export { channelOf } from "../asyncore/dispatcher.ts";

export class PrivateMap extends Map<number, never> {
  override set(): this {
    return this;
  }
}
