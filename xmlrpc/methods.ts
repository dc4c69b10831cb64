import type { Double } from "./double.ts";

/** What introspection and `DocXMLRPCServer` say of a method. */
export interface MethodDoc {
  /** What it does. */
  help?: string;
  /** Its forms. Each lists the result's type, then the parameters' types. */
  signatures?: readonly (readonly string[])[];
}

/** One call of a multicall. `Result` is only there for the types. */
export interface Call<Result = unknown> {
  /** The method. */
  methodName: string;
  /** Its arguments. */
  params: unknown[];
  /** Never set. */
  result?: Result;
}

/** What may be sent for `Value`: the same, with a `Double` for any `number`. */
export type Sendable<Value> =
  | Value
  | (
    number extends Value ? Double
      : Value extends Date | Uint8Array ? never
      : Value extends object ? { [Key in keyof Value]: Sendable<Value[Key]> }
      : never
  );

/** The interface of a server about which nothing is known. */
export interface UntypedApi extends
  Record<
    // TypeScript would take these for the members that every function has.
    | "apply"
    | "arguments"
    | "bind"
    | "call"
    | "caller"
    | "constructor"
    | "hasOwnProperty"
    | "isPrototypeOf"
    | "length"
    | "name"
    | "propertyIsEnumerable"
    | "prototype"
    | "toLocaleString",
    UntypedApi
  > {
  /** Any method, with any arguments. */
  (...params: unknown[]): unknown;
  /** Any further part of a dotted name. */
  [name: string]: UntypedApi;
}

/** The methods of `Api`, each made to give a promise. Objects stand for dots. */
export type Methods<Api> =
  & (Api extends (...params: infer Params) => infer Result ? (
      ...params: { [Index in keyof Params]: Sendable<Params[Index]> }
    ) => Promise<Awaited<Result>>
    : unknown)
  & { readonly [Name in keyof Api]-?: Methods<Api[Name]> };

/** The methods of `Api`, each made to give a `Call`. */
export type Calls<Api> =
  & (Api extends (...params: infer Params) => infer Result ? (
      ...params: { [Index in keyof Params]: Sendable<Params[Index]> }
    ) => Call<Awaited<Result>>
    : unknown)
  & { readonly [Name in keyof Api]-?: Calls<Api[Name]> };

/** How each call of a multicall went, as `Promise.allSettled` would say. */
export type Outcomes<List extends readonly Call[]> = {
  -readonly [Index in keyof List]: PromiseSettledResult<
    List[Index] extends Call<infer Result> ? Result : never
  >;
};
