// The arguments of MAIL and RCPT (RFC 5321 §4.1.2). No I/O.

import { isAscii } from "../_internal/base/bytes.ts";
import { splitPath } from "./_address.ts";
import type { Dialogue } from "./_dialogue.ts";
import { Refusal } from "./_reply.ts";
import type { Settings } from "./_settings.ts";

export interface Path {
  address: string;
  options: string[];
}

const XTEXT = /^=[!-~]+$/;

/** What may follow each keyword, and whether the server offers it. */
type Grammar = Record<string, [RegExp, (settings: Settings) => unknown]>;

const GRAMMARS: Record<"FROM" | "TO", Grammar> = {
  FROM: {
    SIZE: [/^=\d{1,20}$/, () => true],
    AUTH: [XTEXT, () => true],
    BODY: [/^=(7BIT|8BITMIME)$/i, ({ decodeData }) => !decodeData],
    SMTPUTF8: [/^$/, ({ enableSMTPUTF8 }) => enableSMTPUTF8],
    RET: [/^=(FULL|HDRS)$/i, ({ enableDSN }) => enableDSN],
    ENVID: [XTEXT, ({ enableDSN }) => enableDSN],
    "X-HOPS": [/^=\d{1,9}$/, ({ isProxy }) => isProxy],
  },
  TO: {
    NOTIFY: [
      /^=(NEVER|(SUCCESS|FAILURE|DELAY)(,(SUCCESS|FAILURE|DELAY)){0,2})$/i,
      ({ enableDSN }) => enableDSN,
    ],
    ORCPT: [/^=[\w-]+;.+$/, ({ enableDSN }) => enableDSN],
  },
};

export function keywordOf(option: string): string {
  return option.split("=", 1)[0];
}

/** The value of a parameter, `""` if it has none, or `undefined` if absent. */
export function optionValue(
  options: readonly string[],
  keyword: string,
): string | undefined {
  return options.find((option) => keywordOf(option) === keyword)
    ?.slice(keyword.length + 1);
}

function parseOptions(
  text: string,
  grammar: Grammar,
  settings: Settings,
): string[] {
  const options: string[] = [];
  for (const given of text.split(/ +/)) {
    const keyword = keywordOf(given).toUpperCase();
    const value = given.slice(keywordOf(given).length);
    if (!Object.hasOwn(grammar, keyword) || !grammar[keyword][1](settings)) {
      throw new Refusal("555 5.5.4 A parameter is not supported");
    }
    if (!grammar[keyword][0].test(value)) {
      throw new Refusal(`501 5.5.4 Invalid ${keyword} parameter`);
    }
    if (optionValue(options, keyword) !== undefined) {
      throw new Refusal(`501 5.5.4 ${keyword} is given twice`);
    }
    options.push(keyword + value);
  }
  return options;
}

/** Parses `FROM:<address> options` or `TO:<address> options`. */
export function parsePath(
  argument: string,
  word: "FROM" | "TO",
  { client, settings }: Dialogue,
): Path {
  const path = argument.replace(
    word === "TO" ? /^TO *: */i : /^FROM *: */i,
    "",
  );
  const [address, rest] = path !== argument && splitPath(path) || [];
  if (address === undefined || word === "TO" && address === "") {
    const verb = word === "FROM" ? "MAIL" : "RCPT";
    throw new Refusal(`501 5.5.4 Syntax: ${verb} ${word}:<address>`);
  }
  const options = rest ? parseOptions(rest, GRAMMARS[word], settings) : [];
  if (options.length > 0 && !client.extendedSmtp && !client.user) {
    throw new Refusal("555 5.5.4 Parameters need EHLO");
  }
  // RFC 6531 §3.5. Old senders don't say SMTPUTF8, so offering it is enough.
  if (!settings.enableSMTPUTF8 && !isAscii(address)) {
    throw new Refusal("553 5.6.7 A non-ASCII address needs SMTPUTF8");
  }
  return { address, options };
}
