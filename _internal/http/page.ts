import { escapeHtml } from "../base/escape.ts";

const STYLE = `:root{color-scheme:light dark}
body{font:1rem/1.5 system-ui,sans-serif;max-width:56rem;margin:auto;padding:1rem}
h1{font-size:1.4rem}h2{font-size:1.1rem;margin:1.5rem 0 0}
h1,h2,p,td:first-child{overflow-wrap:anywhere;white-space:pre-wrap}
table{width:100%;border-collapse:collapse}
td,th{padding:.5rem .25rem;text-align:left;border-bottom:1px solid #8884}
td+td,th+th{text-align:right;white-space:nowrap;padding-left:.75rem;font-size:.875rem;font-variant-numeric:tabular-nums}
a{text-decoration:none}a:hover{text-decoration:underline}
@media(max-width:30rem){body{padding:.5rem}time span,th span{display:none}td+td,th+th{font-size:.75rem;padding-left:.25rem}}`;

/** A whole page, fit for phones and dark mode. `body` and `heading` are markup. */
export function page(
  title: string,
  body: string,
  heading: string = escapeHtml(title),
): string {
  return `<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>${escapeHtml(title)}</title>
<style>${STYLE}</style>
<h1>${heading}</h1>
${body}
</html>
`;
}
