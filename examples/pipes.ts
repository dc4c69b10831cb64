// Writes a file through a pipeline that upper-cases it, makes a compressed copy,
// and prints that copy by reading it through a third pipeline.
// Run: deno run --allow-run --allow-write examples/pipes.ts

import { Template } from "@batteries/net/pipes";

const folder = await Deno.makeTempDir();
try {
  const shout = new Template();
  shout.append("tr a-z A-Z", "--");
  const file = await shout.open(`${folder}/pipefile`, "w");
  await file.write("hello world");
  await file.close();

  const pack = new Template();
  pack.append("gzip -c $IN > $OUT", "ff");
  await pack.copy(`${folder}/pipefile`, `${folder}/pipefile.gz`);

  const unpack = new Template();
  unpack.append("gzip -d", "--");
  await using packed = await unpack.open(`${folder}/pipefile.gz`, "r");
  console.log(await packed.text());
} finally {
  await Deno.remove(folder, { recursive: true });
}
