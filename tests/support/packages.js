// The npm packages that only tests use. deno.json maps their names to this file,
// because whatever it names directly ends up in the lockfile of a linked project.

export * from "npm:fast-check@^5.0.1";
export { generate } from "npm:selfsigned@^5.5.0";
