// Runs in the browser: what stands in a message's place. The page holds the source
// of each function, so this file may have only exported function declarations.

import { dom, icon } from "./_page_dom.js";

/**
 * @param {string} title
 * @param {HTMLElement} content
 */
export function placeholder(title, content) {
  return dom`<section class="placeholder">
    <span class="logo">${icon("inbox")}</span>
    <h2>${title}</h2>${[...content.childNodes]}</section>`;
}

/** Where to send mail, as the browser's machine reaches it. */
export function smtpAddress() {
  const url = new URL(document.documentElement.dataset.smtp ?? "");
  if (/^(0\.0\.0\.0|\[::\])$/.test(url.hostname)) {
    url.hostname = location.hostname;
  }
  return url;
}

export function emptyView() {
  const { host, hostname, port, protocol } = smtpAddress();
  const command = `printf 'Subject: Hi\\r\\n\\r\\nHello\\r\\n' |
curl ${protocol === "smtps:" ? "-sSk" : "-sS"} -T - \\
  ${protocol}//${host}/localhost \\
  --mail-from me@example.com \\
  --mail-rcpt you@example.com`;
  const content = dom`<div>
    <p>Send mail over SMTP to <b>${host}</b>, and it appears here.</p>
    <dl class="settings"><dt>Host</dt><dd>${hostname}</dd><dt>Port</dt><dd>${port}</dd></dl>
    <p>Or try it from a terminal:</p>
    <pre class="command" tabindex="0">${command}</pre>
  </div>`;
  return placeholder("No mail yet", content);
}

export function goneView() {
  const content =
    dom`<div><a class="button" href="#">Back to the list</a></div>`;
  return placeholder("This message is gone", content);
}

export function idleView() {
  const content = dom`<div><dl class="keys">
    <dt><kbd>j</kbd><kbd>k</kbd></dt><dd>Next and previous message</dd>
    <dt><kbd>/</kbd></dt><dd>Search</dd>
    <dt><kbd>1–5</kbd></dt><dd>HTML, text, headers, source, links</dd>
    <dt><kbd>u</kbd></dt><dd>Mark as unread</dd>
    <dt><kbd>Del</kbd><kbd>#</kbd></dt><dd>Delete</dd>
    <dt><kbd>Esc</kbd></dt><dd>Close the message</dd>
  </dl></div>`;
  return placeholder("Choose a message", content);
}
