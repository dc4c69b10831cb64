// Runs in the browser: one message, or what stands in its place. The page holds the
// source of each function, so this file may have only exported function declarations.

import {
  avatar,
  element,
  formatSize,
  icon,
  outsideLink,
  request,
  tool,
  urlOf,
} from "./_page_dom.js";

export function placeholder(title, ...children) {
  return element(
    "section.placeholder",
    {},
    element("span.logo", {}, icon("inbox")),
    element("h2", {}, title),
    ...children,
  );
}

export function definitions(selector, pairs) {
  return element(
    selector,
    {},
    pairs.flatMap((
      [term, value],
    ) => [element("dt", {}, term), element("dd", {}, value)]),
  );
}

/** Where to send mail, as the browser's machine reaches it. */
export function smtpAddress() {
  const url = new URL(document.documentElement.dataset.smtp);
  if (["0.0.0.0", "[::]"].includes(url.hostname)) {
    url.hostname = location.hostname;
  }
  return url;
}

export function emptyView() {
  const { host, hostname, port, protocol } = smtpAddress();
  const flags = protocol === "smtps:" ? "-sSk" : "-sS";
  const command = `printf 'Subject: Hi\\r\\n\\r\\nHello\\r\\n' |
curl ${flags} -T - \\
  ${protocol}//${host}/localhost \\
  --mail-from me@example.com \\
  --mail-rcpt you@example.com`;
  return placeholder(
    "No mail yet",
    element(
      "p",
      {},
      "Send mail over SMTP to ",
      element("b", {}, host),
      ", and it appears here. None of it is passed on.",
    ),
    definitions("dl.settings", [["Host", hostname], ["Port", port]]),
    element("p", {}, "Or try it from a terminal:"),
    element("pre.command", { tabIndex: 0 }, command),
  );
}

export function goneView() {
  return placeholder(
    "This message is gone",
    element("a.button", { href: "#" }, "Back to the list"),
  );
}

export function idleView() {
  const keys = [
    ["j k", "Next and previous message"],
    ["/", "Search"],
    ["1–5", "HTML, text, headers, source, links"],
    ["u", "Mark as unread"],
    ["Del #", "Delete"],
    ["Esc", "Close the message"],
  ];
  const caps = (names) =>
    names.split(" ").map((name) => element("kbd", {}, name));
  return placeholder(
    "Choose a message",
    definitions(
      "dl.keys",
      keys.map(([names, action]) => [caps(names), action]),
    ),
  );
}

export function mailboxLabel({ Name, Address }) {
  return element(
    "span.mailbox",
    {},
    Name && element("bdi.name", {}, Name),
    Name && " ",
    element("bdi", {}, Name && Address ? `<${Address}>` : Address),
  );
}

export function messageHeader(message, actions) {
  const { ID, From, To, Cc, Bcc, ReplyTo } = message;
  const people = Object.entries({ To, Cc, Bcc, "Reply to": ReplyTo })
    .filter(([, mailboxes]) => mailboxes.length > 0)
    .map((
      [label, mailboxes],
    ) => [
      label,
      mailboxes.flatMap((it, i) => [i > 0 && ", ", mailboxLabel(it)]),
    ]);
  const when = new Date(message.Created).toLocaleString([], {
    dateStyle: "medium",
    timeStyle: "medium",
  });
  const remove = tool("trash", "Delete", { onclick: actions.remove });
  remove.classList.add("danger");
  return element(
    "header",
    {},
    element(
      "div.title",
      {},
      tool("back", "Back to the list", { id: "back", onclick: actions.close }),
      element("h2", {}, element("bdi", {}, message.Subject || "(no subject)")),
      tool("unread", "Mark as unread", { onclick: actions.markUnread }),
      tool("download", "Download the .eml", {
        href: urlOf(`api/v1/message/${ID}/raw?dl=1`),
        download: "",
      }),
      remove,
    ),
    element(
      "div.people",
      {},
      avatar(From),
      element("div.from", {}, mailboxLabel(From)),
      element("span.when", {}, `${when} · ${formatSize(message.Size)}`),
      definitions("dl", people),
    ),
  );
}

export function notice(text, ...children) {
  return element(
    "p.notice",
    {},
    icon("shield"),
    element("span", {}, text),
    ...children,
  );
}

export function htmlPanel({ ID, hasRemoteContent }, actions) {
  const source = urlOf(`view/${ID}.html?embed=1`);
  const frame = element("iframe", {
    title: "The message's HTML",
    sandbox: "allow-same-origin allow-popups allow-popups-to-escape-sandbox",
    src: source,
    onload() {
      for (const link of frame.contentDocument?.links ?? []) {
        if (link.getAttribute("href").startsWith("#")) link.target = "_self";
        else Object.assign(link, { target: "_blank", rel: "noreferrer" });
      }
      frame.contentDocument?.addEventListener("keydown", actions.press);
    },
  });
  const load = () => {
    frame.contentWindow.location.replace(`${source}&remote=1`);
    blocked.remove();
  };
  const blocked = notice(
    "Remote images are blocked.",
    element("button", { onclick: load }, "Load images"),
  );
  return [hasRemoteContent && blocked, element("div.stage", {}, frame)];
}

/** The text, with the links that the server found in it made clickable. */
export function textPanel({ text, links }) {
  const known = new Set(links);
  const pieces = text.split(/(https?:\/\/[^\s<>"]+)/i).flatMap((piece, i) => {
    // Up to three characters at the end may belong to the sentence.
    const link = i % 2 &&
      [0, 1, 2, 3].map((cut) => piece.slice(0, piece.length - cut)).find((it) =>
        known.has(it)
      );
    return link ? [outsideLink(link), piece.slice(link.length)] : piece;
  });
  return element("pre.text", { dir: "auto" }, pieces);
}

export function headersPanel({ fields, envelope }) {
  const { mailFrom, rcptTos, user } = envelope;
  const sent = [
    ["MAIL FROM", mailFrom !== undefined && `<${mailFrom}>`],
    ...rcptTos.map((to) => ["RCPT TO", `<${to}>`]),
    ["Login", user],
  ].filter(([, value]) => value);
  return element(
    "div.sheet",
    {},
    sent.length > 0 &&
      [element("h3", {}, "Envelope"), definitions("dl.fields", sent)],
    element("h3", {}, "Header fields"),
    definitions("dl.fields", fields),
  );
}

export async function sourcePanel({ ID }) {
  // A browser takes seconds to lay out more characters than this.
  const limit = 500_000;
  const source = await (await request(`api/v1/message/${ID}/raw`)).text();
  return [
    source.length > limit &&
    notice("This is only the start. Download the .eml to see it all."),
    element("pre.source", {}, source.slice(0, limit)),
  ];
}

export function linksPanel({ links }) {
  return element(
    "ol.sheet.links",
    {},
    links.map((link) =>
      element("li", {}, /^https?:/i.test(link) ? outsideLink(link) : link)
    ),
  );
}

export function attachmentBar({ ID, parts }) {
  return parts.length > 0 &&
    element(
      "footer",
      { ariaLabel: "Attachments" },
      parts.map((part) =>
        element(
          "a.attachment",
          { href: urlOf(`api/v1/message/${ID}/part/${part.id}`), download: "" },
          icon("file"),
          element("bdi", {}, part.filename ?? part.contentId ?? part.mimeType),
          element(
            "small",
            {},
            formatSize(part.size) + (part.isInline ? ", inline" : ""),
          ),
        )
      ),
    );
}

/** `choices` holds the tab and width that were last chosen, across messages. */
export function messageView(message, choices, actions) {
  const panel = element("div.panel", { role: "tabpanel", tabIndex: 0 });
  const tabs = [
    ["HTML", htmlPanel, message.hasHtml],
    ["Text", textPanel, message.text.trim()],
    ["Headers", headersPanel, true],
    ["Source", sourcePanel, true],
    ["Links", linksPanel, message.links.length],
  ].map(([name, draw, isThere]) => {
    const count = name === "Links" && isThere &&
      element("span.badge", {}, String(isThere));
    const button = element(
      "button",
      { role: "tab", disabled: !isThere },
      name,
      count,
    );
    return { name, draw, button };
  });
  const select = async (tab) => {
    for (const it of tabs) it.button.ariaSelected = String(it === tab);
    htmlTools.hidden = tab.name !== "HTML";
    panel.ariaLabel = tab.name;
    const content = await tab.draw(message, actions);
    if (panel.ariaLabel === tab.name) {
      panel.replaceChildren(...[content].flat().filter(Boolean));
    }
  };
  for (const tab of tabs) {
    tab.button.onclick = () => {
      choices.tab = tab.name;
      return select(tab);
    };
  }
  const setWidth = (isPhone) => {
    choices.isPhone = panel.classList.toggle("phone", isPhone);
    wide.ariaPressed = String(!isPhone);
    narrow.ariaPressed = String(isPhone);
  };
  const wide = tool("desktop", "Full width", {
    onclick: () => setWidth(false),
  });
  const narrow = tool("phone", "Phone width", {
    onclick: () => setWidth(true),
  });
  const htmlTools = element(
    "span.html-tools",
    {},
    element("span.switch", {}, wide, narrow),
    tool("open", "Open in a new tab", {
      href: urlOf(`view/${message.ID}.html`),
      target: "_blank",
    }),
  );
  setWidth(choices.isPhone);
  const usable = tabs.filter(({ name, button }) =>
    !button.disabled && name !== "Headers"
  );
  select(
    tabs.find(({ name, button }) => name === choices.tab && !button.disabled) ??
      usable[0],
  );
  return element(
    "article",
    {},
    messageHeader(message, actions),
    element(
      "div.bar",
      {},
      element("div", { role: "tablist" }, tabs.map(({ button }) => button)),
      htmlTools,
    ),
    message.parseError &&
      notice(`This message can't be parsed: ${message.parseError}`),
    panel,
    attachmentBar(message),
  );
}
