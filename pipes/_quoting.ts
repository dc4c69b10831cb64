// A command may write $IN and $OUT without quotes, and still gets the real name.
// So where a name needs quotes, this adds them to the command. No I/O.

import { quote } from "./quote.ts";

/** What a shell might split, expand or run in a name. */
export const UNSAFE = /[^\w.,:=+@%/\x80-\u{10ffff}-]/gu;

const inParentheses = (depth: number): string =>
  String.raw`\((?:\\.|'[^']*'|"[^"]*"|[^()'"\\]` +
  `${depth > 0 ? `|${inParentheses(depth - 1)}` : ""})*\\)`;
const SUBSTITUTION = `\\$${inParentheses(4)}|\`[^\`]*\``;
const EXPANSION = String.raw`${SUBSTITUTION}|\$\{[^}]*\}|\$(?:\w+|[@*])`;
const DOUBLE_QUOTED = `"(?:\\\\.|${SUBSTITUTION}|\\$(?!\\()|[^"\\\\$\`])*"`;
const PART = String.raw`\\.|'[^']*'|${DOUBLE_QUOTED}|${EXPANSION}`;
const WORDS = new RegExp(`#[^\n]*|(?:${PART}|[^\\s;&|<>()])+`, "gs");
const PARTS = new RegExp(PART, "gs");
const PARTS_IN_QUOTES = new RegExp(`\\\\.|${EXPANSION}`, "gs");

// The starts of commands whose next argument is run as shell code. A word such as
// "ssh" counts only where a command's name can stand.
const BEFORE_SCRIPT = /\b((ba|da|k|z)?sh|su)( +-\w+| +pipefail)* +-\w*c +$/;
const BEFORE_JOINED =
  /(^|[;&|({!]|\b(do|then|else|if|exec|env|nice|nohup|sudo|time\w*|xargs) .*|=\S* )\s*([\w/]*\/bin\/)?(eval|ssh|parallel|watch) [^;&|<>]*$/;
const PIPES_TO_CODE = /\|\s*(\S*\/)?((ba|da|k|z)?sh\b|xargs (?!.*-\w*0))/;
const BEFORE_TEXT = /\b(echo|printf)\s[^;&|\n]*$/;
const GIVES_A_NAME = /^(\$\(|`)\s*(basename|dirname|realpath|readlink|echo)\s/;
/** Without quotes these may hold a name, or may be meant to be split. */
const AMBIGUOUS = /^\$\{?[1-9@*]|^(\$\(|`)\s*(find|ls)\s.*\$\{?(IN|OUT)/s;

/**
 * Quotes each use of `variable`, and of variables that are set from it. Gives
 * nothing if quotes may not be enough, as in `sh -c "cat $IN"`.
 */
export function withQuotes(
  command: string,
  variable: string,
): string | undefined {
  const names = [variable];
  const use = () => `\\$\\{?(${names.join("|")})\\b`;
  const has = (pattern: string, text: string) =>
    RegExp(pattern, "s").test(text);
  // A here-document is usually code for another program.
  let isSafe = !has(`<<.*\n.*${use()}`, command);

  const code = (text: string): string =>
    text.replace(WORDS, (word, at) => {
      if (word.startsWith("#")) return word;
      const before = text.slice(text.lastIndexOf("\n", at) + 1, at);
      const isCode = BEFORE_SCRIPT.test(before) || BEFORE_JOINED.test(before);
      if (isCode && /^'[^']*'$/.test(word)) {
        return quote(code(word.slice(1, -1)));
      }
      const marked = word.replace(PARTS, (text) => part(text, false));
      if (!marked.includes("\0")) return marked;

      // After a space or an operator, a name is part of a longer command.
      const isInText = /^[^\0]*[\s;&|<>('].*\0/s
        .test(marked.replace(new RegExp(SUBSTITUTION, "gs"), ""));
      const isEchoed = BEFORE_TEXT.test(before);
      isSafe &&= !isCode &&
        !(isEchoed ? PIPES_TO_CODE.test(command) : isInText);
      const set = /^(\w+)=/.exec(word) ?? /\bfor (\w+) in [^;]*$/.exec(before);
      if (set) names.push(set[1]);
      return marked.replaceAll("\0", "");
    });

  /** Puts NUL, which no command has, before each expansion that gives the name. */
  const part = (text: string, isQuoted: boolean): string => {
    if (text[0] === '"') {
      return text.replace(PARTS_IN_QUOTES, (t) => part(t, true));
    }
    if (!isQuoted && AMBIGUOUS.test(text)) isSafe = false;
    if (!has(use(), text)) return text;
    if (text[0] === "'") {
      isSafe &&= !has(`(?<!")${use()}`, text);
      return text;
    }
    const [, start, inner, end] = /^(\$\(|`)(.*)(.)$/s.exec(text) ?? [];
    const result = start ? start + code(inner) + end : text;
    if (start && !GIVES_A_NAME.test(text)) return result;
    return isQuoted ? `\0${result}` : `\0"${result}"`;
  };

  const quoted = code(command);
  // An escaped use is expanded by another shell, out of our sight.
  return isSafe && !has(`(?<!")\\\\${use()}`, command) ? quoted : undefined;
}
