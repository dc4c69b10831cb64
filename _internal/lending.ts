/**
 * This package's `collectIncomingData` methods and datagram handler classes that
 * keep nothing. They get bytes in a shared buffer, which saves an allocation per
 * call. An override or a subclass is another function, and gets bytes of its own.
 */
export const borrowers: WeakSet<object> = new WeakSet();
