import { Attachment } from "./attachment.ts";

/** The request that an HTTP handler is serving. */
export interface CurrentRequest {
  readonly headers: Headers;
  /** A field by its lower-case name, without the cost of building `headers`. */
  field(name: string): string | undefined;
}

export const currentRequests: Attachment<CurrentRequest> = new Attachment();
