import { ROOT } from "./fixtures.js";

/** A child process that `await using` ends. */
export class Process {
  stdout = "";
  stderr = "";
  #changed = Promise.withResolvers();
  #isOver = false;

  constructor(command, args, { input, ...options } = {}) {
    this.child = new Deno.Command(command, {
      args: args.map(String),
      stdin: input === undefined ? "null" : "piped",
      stdout: "piped",
      stderr: "piped",
      ...options,
      env: { NO_COLOR: "1", ...options.env },
    }).spawn();
    const feed = input === undefined ||
      new Blob([input]).stream().pipeTo(this.child.stdin).catch(() => {});
    const collect = async (name) => {
      const stream = this.child[name].pipeThrough(new TextDecoderStream());
      for await (const part of stream) {
        this[name] += part;
        this.#changed.resolve();
      }
    };
    this.done = Promise.all(
      [this.child.status, collect("stdout"), collect("stderr"), feed],
    ).then(([{ code, signal }]) => {
      this.#isOver = true;
      this.#changed.resolve();
      return { code, signal, stdout: this.stdout, stderr: this.stderr };
    });
  }

  /** Waits for output that matches. */
  async match(pattern) {
    while (true) {
      const match = this.stdout.match(pattern) ?? this.stderr.match(pattern);
      if (match) return match;
      if (this.#isOver) {
        throw new Error(`No ${pattern} in:\n${this.stdout}${this.stderr}`);
      }
      await (this.#changed = Promise.withResolvers()).promise;
    }
  }

  /** The first loopback address that it prints. */
  async address() {
    const [, port] = await this.match(/127\.0\.0\.1:(\d+)\D/);
    return { hostname: "127.0.0.1", port: Number(port) };
  }

  stop(signal = "SIGTERM") {
    try {
      this.child.kill(signal);
    } catch {
      // It has exited.
    }
    return this.done;
  }

  async [Symbol.asyncDispose]() {
    const timer = setTimeout(() => this.stop("SIGKILL"), 5000);
    await this.stop();
    clearTimeout(timer);
  }
}

/** Runs a command that must succeed, and gives its output. */
export async function run(command, args, options) {
  const { code, stdout, stderr } = await new Process(command, args, options)
    .done;
  if (code === 0) return stdout;
  throw new Error(`${command} ended with ${code}:\n${stdout}${stderr}`);
}

/** The arguments of `deno` that run a script with this project's imports. */
export function denoRun(...args) {
  return ["run", "-q", "--no-prompt", "--config", `${ROOT}deno.json`, ...args];
}

export function script(source, options) {
  const args = denoRun("-A", "-");
  return new Process(Deno.execPath(), args, { input: source, ...options });
}

export function batteries(args, options) {
  const all = denoRun("-A", `${ROOT}cli.ts`, ...args);
  return new Process(Deno.execPath(), all, options);
}

/** Whether a command is installed. If not, it says what is being skipped. */
export function has(command, ...args) {
  try {
    if (new Deno.Command(command, { args }).outputSync().success) return true;
  } catch {
    // Not installed.
  }
  console.warn(`Skipping the tests that need: ${command} ${args.join(" ")}`);
  return false;
}

export function isRunning(pid) {
  try {
    Deno.kill(pid, 0);
    return true;
  } catch {
    return false;
  }
}
