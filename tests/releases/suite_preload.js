// Loaded before a release's test file. It gives each test a time limit, skips
// the excused ones, and marks those that reach for a private name.

export const PRIVATE_NAME = "This test uses a private name";

const TIMEOUT = 90_000;
const excused = JSON.parse(Deno.env.get("EXCUSED_TESTS") ?? "[]");
let isPrivate = false;

function refuse() {
  isPrivate = true;
  throw new Error(PRIVATE_NAME);
}

const traps = { apply: refuse, construct: refuse, get: refuse };
const standIn = new Proxy(class {}, traps);
globalThis.privateNames = new Proxy({}, { get: () => standIn });

const register = Deno.test;
Deno.test = (...args) => {
  const options = Object.assign(
    {},
    ...args.map((arg) =>
      ({ string: { name: arg }, function: { fn: arg } })[typeof arg] ?? arg
    ),
  );
  register({
    ...options,
    timeout: TIMEOUT,
    ignore: options.ignore || excused.includes(options.name),
    async fn(context) {
      isPrivate = false;
      try {
        await options.fn(context);
      } finally {
        // The test may have caught the stand-in's error.
        if (isPrivate) refuse();
      }
    },
  });
};
