/**
 * `collectIncomingData` methods of this package that keep nothing. They are
 * lent the read buffer, which saves an allocation and a copy per call. An
 * override is another function, and so gets bytes of its own.
 */
export const borrowers: WeakSet<object> = new WeakSet();
