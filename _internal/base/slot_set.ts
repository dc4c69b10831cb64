/** What a slot set holds. It can be in only one at a time. */
export interface Member {
  /** Its place in the set. */
  slot?: number;
}

/**
 * A set for members that come and go with connections. A busy `Set` leaves its
 * old tables behind in the old heap, and they keep each dead member, with all its
 * buffers, until a full collection.
 */
export class SlotSet<T extends Member> {
  /** In no order. Take a copy before adding or deleting on the way through. */
  readonly members: T[] = [];

  add(member: T): void {
    if (this.#has(member)) return;
    member.slot = this.members.push(member) - 1;
  }

  delete(member: T): void {
    if (!this.#has(member)) return;
    const last = this.members.pop()!;
    if (last !== member) this.members[last.slot = member.slot!] = last;
    member.slot = undefined;
  }

  #has(member: T): boolean {
    return member.slot !== undefined && this.members[member.slot] === member;
  }
}
