/** Sets a member whose name came from outside. No name reaches a prototype. */
export function setMember(object: object, name: string, value: unknown): void {
  const initial = name.charCodeAt(0);
  if (initial >= 0x30 && initial <= 0x39) {
    // For a member named 1000, V8 would make room for the 1,000 before it. Once
    // one has been read-only, it keeps such members in a hash table.
    Object.defineProperty(object, name, { value, configurable: true });
    Object.defineProperty(object, name, { writable: true, enumerable: true });
  } else if (name !== "__proto__") {
    (object as Record<string, unknown>)[name] = value;
  } else {
    const plain = { enumerable: true, writable: true, configurable: true };
    Object.defineProperty(object, name, { ...plain, value });
  }
}
