/** Sets a member whose name came from outside. No name reaches a prototype. */
export function setMember(object: object, name: string, value: unknown): void {
  if (name !== "__proto__") {
    (object as Record<string, unknown>)[name] = value;
  } else {
    const plain = { enumerable: true, writable: true, configurable: true };
    Object.defineProperty(object, name, { ...plain, value });
  }
}
