// The results of `system.multicall`. A server should wrap each in an array of one
// item, but Supervisor leaves them bare.

import { faultOf } from "./_parse.ts";
import { protocolError } from "./_reply.ts";
import type { Target } from "./_target.ts";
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

/** Throws if the results don't fit the calls, or the shape that was stated. */
export function outcomesOf(
  calls: readonly Call[],
  results: unknown,
  shape: "wrapped" | "bare" | undefined,
  target: Target,
): PromiseSettledResult<unknown>[] {
  if (!Array.isArray(results) || results.length !== calls.length) {
    throw protocolError(target, `did not give ${calls.length} results`);
  }
  const faults = results.map(faultOf);
  const canBeWrapped = results.every((result, i) =>
    faults[i] || isOneItem(result)
  );
  if (shape === "wrapped" && !canBeWrapped) {
    const problem = "gave a result that is not wrapped (multicallResults)";
    throw protocolError(target, problem);
  }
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
