export type { StreamPort } from "../asyncore/_stream_port.ts";
