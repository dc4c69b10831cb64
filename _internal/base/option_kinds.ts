// The kinds of value that an option can have, each with its default and range.

/** One entry of an `OptionTable`. */
export interface Option<Fallback = unknown> {
  /** The default, or `undefined` if there is none. */
  fallback: Fallback;
  /** Throws if `value`, which is neither `undefined` nor `null`, is no good. */
  check(value: unknown, name: string): void;
  /** Ignoring it would expose something, so a misspelling of it throws. */
  protects?: boolean;
}

/** A value that `isGood` accepts. The error says what was `expected`. */
export function checked<Fallback = undefined>(
  expected: string,
  isGood: (value: unknown) => boolean,
  fallback?: Fallback,
): Option<Fallback> {
  return {
    fallback: fallback as Fallback,
    check(value, name) {
      if (isGood(value)) return;
      const Fault = expected.startsWith("a number") ? RangeError : TypeError;
      // Text and objects may be secrets, so only a name or a number is quoted.
      const isQuotable = typeof value !== "object" &&
        !/pass|key|token|auth|login|secret|cert|tls/i.test(name);
      const shown = isQuotable ? ` ${Deno.inspect(value)}` : "";
      throw new Fault(`Invalid ${name}${shown}: expected ${expected}`);
    },
  };
}

/** A number from `min` to `max`. Without a `max`, it may be `Infinity`. */
export function count<Fallback extends number | undefined>(
  fallback: Fallback,
  { min = 1, max = Infinity } = {},
): Option<Fallback extends number ? number : undefined> {
  return checked(
    `a number ${
      max === Infinity ? `of ${min} or more` : `from ${min} to ${max}`
    }`,
    (value) => typeof value === "number" && value >= min && value <= max,
    fallback as never,
  );
}

/** Milliseconds, from 0 to `Infinity`. Wait for them with a `Deadline` or `startTimer`. */
export function duration<Fallback extends number | undefined>(
  fallback: Fallback,
): Option<Fallback extends number ? number : undefined> {
  return count(fallback, { min: 0 });
}

/** On or off. Text is refused, since `"false"` would turn it on. */
export function flag(fallback = false): Option<boolean> {
  const values: unknown[] = [true, false, 1, 0, "true", ""];
  return checked("true or false", (value) => values.includes(value), fallback);
}

export function text<Fallback extends string | undefined = undefined>(
  fallback?: Fallback,
): Option<Fallback extends string ? string : undefined> {
  return checked(
    "a string",
    (value) => typeof value === "string",
    fallback as Fallback extends string ? string : undefined,
  );
}

export function oneOf<const Value, const Fallback = undefined>(
  values: readonly Value[],
  fallback?: Fallback,
): Option<Fallback extends undefined ? undefined : Value> {
  const names = values.map((value) => Deno.inspect(value));
  return checked(
    `${names.slice(0, -1).join(", ")} or ${names.at(-1)}`,
    (value) => values.includes(value as Value),
    fallback as Fallback extends undefined ? undefined : Value,
  );
}

// The rest have no default, and take `false` for none, as in `isOn && value`.

export function callback(): Option<undefined> {
  return checked(
    "a function",
    (value) => !value || typeof value === "function",
  );
}

export function instanceOf(
  type: abstract new (...args: never) => unknown,
): Option<undefined> {
  return checked(
    `an instance of ${type.name}`,
    (value) => !value || value instanceof type,
  );
}

export function listOf(item: Option = text()): Option<undefined> {
  const list = checked("a list", (value) => !value || Array.isArray(value));
  return parsedBy((value, name) => {
    list.check(value, name);
    (value as unknown[]).forEach((one, i) => item.check(one, `${name}[${i}]`));
  });
}

/** A value that `check` throws for if it is no good. Without one, its user checks it. */
export function parsedBy(
  check?: (value: never, name: string) => unknown,
): Option<undefined> {
  return {
    fallback: undefined,
    check: (value, name) => void (value && check?.(value as never, name)),
  };
}

/** Marks an option that keeps someone out, or something private. */
export function protective<Fallback>(
  option: Option<Fallback>,
): Option<Fallback> {
  return { ...option, protects: true };
}
