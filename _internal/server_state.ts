export function serveConcurrently(
  server: { maxConcurrentRequests: number },
): void {
  server.maxConcurrentRequests = Infinity;
}
