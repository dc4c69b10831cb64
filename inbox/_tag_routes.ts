// The routes that list, set, rename and delete tags.

import { excerpt } from "../_internal/base/escape.ts";
import { HttpError } from "../_internal/http/head.ts";
import { type Call, pick, type Routes } from "./_call.ts";
import { readJson } from "./_json.ts";
import { tagCounts } from "./_shapes.ts";
import { tagsOf } from "./_summary.ts";
import { cleanTag, isSameTag, tagList } from "./_tags.ts";

/** Puts `name` in place of the path's tag on every message; `""` deletes it. */
async function replaceTag({ store, id }: Call, name: string): Promise<void> {
  await store.complete();
  const { catalog } = store;
  const isOld = (tag: string) => isSameTag(tag, id);
  const tagged = catalog.all.filter((it) => tagsOf(it).some(isOld));
  if (tagged.length === 0) {
    throw new HttpError(400, `No message has the tag ${excerpt(id)}`);
  }
  if (!isOld(name) && catalog.tagUses.has(name.toLowerCase())) {
    throw new HttpError(400, `The tag ${excerpt(name)} already exists`);
  }
  await store.retag(
    tagged,
    (tags) => tagList(tags.map((tag) => isOld(tag) ? name : tag)),
  );
  catalog.announce({ type: "prune" });
}

export const TAG_ROUTES: Routes = {
  "/api/v1/tags": {
    async GET({ store }) {
      await store.complete();
      return tagCounts(store.catalog).map(([name]) => name);
    },
    async PUT(call) {
      const { IDs, Tags } = await readJson(call.request, {
        IDs: [""],
        Tags: [""],
      });
      const tags = call.store.catalog.spell(tagList(Tags));
      await call.store.retag(pick(call, IDs), () => tags);
    },
  },
  "/api/v1/tags/(?<id>[^/]+)": {
    async PUT(call) {
      const { Name } = await readJson(call.request, { Name: "" });
      if (cleanTag(Name)) return replaceTag(call, cleanTag(Name));
      throw new HttpError(400, `Invalid tag name ${excerpt(Name)}`);
    },
    DELETE: (call) => replaceTag(call, ""),
  },
};
