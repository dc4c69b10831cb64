import { createHash } from "node:crypto";
import { ROOT } from "./fixtures.js";

const config = JSON.parse(Deno.readTextFileSync(`${ROOT}deno.json`));

const TYPES = { ts: "text/typescript", js: "text/javascript" };

function filesAt(path) {
  if (Deno.statSync(ROOT + path).isFile) return [path];
  return [...Deno.readDirSync(ROOT + path)].flatMap(({ name }) =>
    filesAt(`${path}/${name}`)
  );
}

/** A file as `deno publish` sends it, with full specifiers for its packages. */
function published(path) {
  return Deno.readTextFileSync(ROOT + path).replace(
    /(from |import\(|import\.meta\.resolve\()"([^"]+)"/g,
    (all, start, name) =>
      config.imports[name] ? `${start}"${config.imports[name]}"` : all,
  );
}

/** Serves this package as JSR would, for a Deno whose `JSR_URL` is `url`. */
export function mockJsr() {
  const { name, version, exports, publish } = config;
  const paths = publish.include.flatMap(filesAt);
  const files = new Map();
  const manifest = {};
  for (const path of paths) {
    const text = published(path);
    const hash = createHash("sha256").update(text).digest("hex");
    files.set(`/${name}/${version}/${path}`, text);
    manifest[`/${path}`] = {
      size: new Blob([text]).size,
      checksum: `sha256-${hash}`,
    };
  }
  files.set(
    `/${name}/meta.json`,
    JSON.stringify({ latest: version, versions: { [version]: {} } }),
  );
  files.set(
    `/${name}/${version}_meta.json`,
    JSON.stringify({ exports, manifest }),
  );

  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  const server = Deno.serve(address, ({ url }) => {
    const text = files.get(new URL(url).pathname);
    if (text === undefined) return new Response(null, { status: 404 });
    const type = TYPES[url.split(".").at(-1)] ?? "application/json";
    return new Response(text, { headers: { "Content-Type": type } });
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}/`,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
