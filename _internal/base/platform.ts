// Features that some systems lack fail at once, and all in the same words.

const NAMES: Partial<Record<typeof Deno.build.os, string>> = {
  darwin: "macOS",
  linux: "Linux",
  windows: "Windows",
};

export const IS_WINDOWS: boolean = Deno.build.os === "windows";

function unsupported(feature: string, needed: string): Error {
  const system = NAMES[Deno.build.os] ?? Deno.build.os;
  return new Deno.errors.NotSupported(
    `${feature} needs ${needed}, and this system is ${system}`,
  );
}

export function requireUnix(feature: string): void {
  if (IS_WINDOWS) throw unsupported(feature, "a Unix, such as Linux or macOS");
}

export function requireLinux(feature: string): void {
  if (Deno.build.os !== "linux") throw unsupported(feature, "Linux");
}
