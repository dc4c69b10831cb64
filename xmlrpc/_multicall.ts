// The results of `system.multicall`. A server should wrap each in an array of one
// item, but Supervisor leaves them bare.

import { faultOf } from "./_parse.ts";
import type { Call } from "./methods.ts";

/** Supervisor's methods that can give a list with one struct for each process. */
const LISTS_PROCESSES =
  /^supervisor\.((start|stop|signal)(Process|ProcessGroup|AllProcesses)|getAll(Process|Config)Info|clearAllProcessLogs)$/;

/** Whether `[item]` is the call's own result, which no wrapped one could look like. */
function isBareList({ methodName }: Call, item: unknown): boolean {
  switch (methodName) {
    case "supervisor.reloadConfig":
      // It gives `[[added, changed, removed]]`.
      return Array.isArray(item) && item.length === 3;
    case "system.methodSignature":
      // For a method without parameters, Supervisor gives `[resultType]`.
      return typeof item === "string" &&
        /^(array|boolean|int|string|struct)$/.test(item);
    default:
      return LISTS_PROCESSES.test(methodName) && typeof item === "object" &&
        !Array.isArray(item);
  }
}

function isOneItem(result: unknown): result is [unknown] {
  return Array.isArray(result) && result.length === 1;
}

/** Gives `undefined` if the results don't have the shape that was stated. */
export function outcomesOf(
  calls: readonly Call[],
  results: unknown[],
  shape: "wrapped" | "bare" | undefined,
): PromiseSettledResult<unknown>[] | undefined {
  const faults = results.map(faultOf);
  const canBeWrapped = results.every((result, i) =>
    faults[i] || isOneItem(result)
  );
  if (shape === "wrapped" && !canBeWrapped) return undefined;
  const areWrapped = shape ? shape === "wrapped" : canBeWrapped &&
    !results.some((result, i) =>
      isOneItem(result) && isBareList(calls[i], result[0])
    );
  return results.map((result, i) =>
    faults[i] ? { status: "rejected", reason: faults[i] } : {
      status: "fulfilled",
      value: areWrapped && isOneItem(result) ? result[0] : result,
    }
  );
}
