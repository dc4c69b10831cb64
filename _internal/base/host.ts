// Facts about this machine that have a fallback, and so are worth no prompt.

/** An environment variable, if it may be read without a prompt. */
export function quietEnv(variable: string): string | undefined {
  const { state } = Deno.permissions.querySync({ name: "env", variable });
  return state === "granted" ? Deno.env.get(variable) : undefined;
}

/** The machine's name, or `localhost` if that may not be asked. */
export function quietHostname(): string {
  const { state } = Deno.permissions.querySync({
    name: "sys",
    kind: "hostname",
  });
  return state === "granted" ? Deno.hostname() : "localhost";
}
