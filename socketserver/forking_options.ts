import type { SocketServerOptions } from "./base_server.ts";

/**
 * What a forking server's children may do. Each kind of permission is `true`,
 * `false`, or a list as `--allow-*` takes.
 */
export type ChildPermissions = Partial<
  Record<Deno.PermissionName | "import", boolean | string[]>
>;

/** Options of a forking server. */
export interface ForkingOptions extends SocketServerOptions {
  /** How many requests are served at once. Default: 40. */
  maxChildren?: number;
  /**
   * The child's `deno.json`. By default, the nearest one above the handler's
   * module, or else above the working directory.
   */
  config?: string | URL;
  /** The child's import map, as `--import-map` takes it. Default: none. */
  importMap?: string | URL;
  /**
   * What a child may do. By default it has each permission that the server was
   * granted in full, and none that was limited to a list.
   */
  permissions?: ChildPermissions;
}
