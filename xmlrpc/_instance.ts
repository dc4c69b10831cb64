// What of a registered object a caller can reach.

import { EventEmitter } from "node:events";

export type Method = (...params: unknown[]) => unknown;

function isPublic(name: string): boolean {
  return name[0] !== "_" && name !== "constructor" && name !== "prototype";
}

/** Whether a prototype is the language's, the web's, or Node's `EventEmitter`. */
function isBuiltIn(layer: object): boolean {
  const owner = Object.getOwnPropertyDescriptor(layer, "constructor")?.value;
  if (typeof owner === "function") {
    return owner === EventEmitter ||
      Reflect.get(globalThis, owner.name) === owner;
  }
  // Iterators and generators have no class that has a name.
  return layer instanceof Iterator || Symbol.asyncIterator in layer && !!owner;
}

/** The object and its classes' prototypes, short of any built-in class's. */
function* layersOf(object: object): Generator<object> {
  for (let layer = object; layer; layer = Object.getPrototypeOf(layer)) {
    if (layer !== object && isBuiltIn(layer)) return;
    yield layer;
  }
}

/** A public member that holds a value. No getter is run. */
function memberOf(object: object, name: string): unknown {
  if (!isPublic(name)) return undefined;
  for (const layer of layersOf(object)) {
    const member = Object.getOwnPropertyDescriptor(layer, name);
    if (member) return member.value;
  }
}

export function findMethod(
  instance: object,
  name: string,
  allowDottedNames: boolean,
): Method | undefined {
  const steps = allowDottedNames ? name.split(".") : [name];
  const last = steps.pop()!;
  let holder = instance;
  for (const step of steps) {
    const next = memberOf(holder, step);
    if (typeof next !== "object" || next === null) return undefined;
    holder = next;
  }
  const method = memberOf(holder, last);
  if (typeof method !== "function") return undefined;
  return (...params) => Reflect.apply(method, holder, params);
}

/** The names that `findMethod` finds, each object under one name only. */
export function listMethods(
  instance: object,
  allowDottedNames: boolean,
): string[] {
  const names = new Set<string>();
  const prefixes = new Map([[instance, ""]]);
  for (const [object, prefix] of prefixes) {
    for (const layer of layersOf(object)) {
      for (const name of Object.getOwnPropertyNames(layer)) {
        const member = memberOf(object, name);
        if (typeof member === "function") names.add(prefix + name);
        const leadsOn = allowDottedNames && typeof member === "object" &&
          member && !ArrayBuffer.isView(member) && !prefixes.has(member);
        if (leadsOn) prefixes.set(member, `${prefix}${name}.`);
      }
    }
  }
  return [...names];
}
