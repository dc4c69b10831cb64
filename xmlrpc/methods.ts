/** One call of a multicall. `Result` is only there for the types. */
export interface Call<Result = unknown> {
  /** The method. */
  methodName: string;
  /** Its arguments. */
  params: unknown[];
  /** Never set. */
  result?: Result;
}

/** The interface of a server about which nothing is known. */
export interface UntypedApi {
  /** Any method, with any arguments. */
  (...params: unknown[]): unknown;
  /** Any further part of a dotted name. */
  [name: string]: UntypedApi;
}

/** The methods of `Api`, each made to give a promise. Objects stand for dots. */
export type Methods<Api> =
  & (Api extends (...params: infer Params) => infer Result
    ? (...params: Params) => Promise<Awaited<Result>>
    : unknown)
  & { readonly [Name in keyof Api]-?: Methods<Api[Name]> };

/** The methods of `Api`, each made to give a `Call`. */
export type Calls<Api> =
  & (Api extends (...params: infer Params) => infer Result
    ? (...params: Params) => Call<Awaited<Result>>
    : unknown)
  & { readonly [Name in keyof Api]-?: Calls<Api[Name]> };

/** How each call of a multicall went, as `Promise.allSettled` would say. */
export type Outcomes<List extends readonly Call[]> = {
  -readonly [Index in keyof List]: PromiseSettledResult<
    List[Index] extends Call<infer Result> ? Result : never
  >;
};
