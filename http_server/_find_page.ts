// Which file of the served folder stands for a path.

import { type Found, locate, type Root } from "./_locate.ts";
import type { UrlPath } from "./_url_path.ts";
import { type Choices, findChoices } from "./_variant.ts";

interface Site extends Root {
  indexPages: readonly string[];
  cleanUrls: unknown;
}

export function findIndex(
  site: Site,
  folder: string[],
  acceptEncoding: string | undefined,
): Choices | undefined {
  for (const name of site.indexPages) {
    const choices = findChoices(site, [...folder, name], acceptEncoding);
    if (choices) return choices;
  }
}

/** With a `folder`, the `choices` are those of its index page. */
export function findPage(
  site: Site,
  { segments, endsWithSlash }: UrlPath,
  acceptEncoding: string | undefined,
): { choices?: Choices; folder?: Found } {
  const found = locate(site, segments);
  let choices: Choices | undefined;
  if (!endsWithSlash && segments.length > 0) {
    choices = findChoices(site, segments, acceptEncoding, { found });
    if (!choices && site.cleanUrls === true) {
      const page = segments.with(-1, `${segments.at(-1)}.html`);
      choices = findChoices(site, page, acceptEncoding);
    }
  }
  if (choices || !found?.info.isDirectory) return { choices };
  return { folder: found, choices: findIndex(site, segments, acceptEncoding) };
}
