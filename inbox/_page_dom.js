// Runs in the browser: elements, formats and requests. The page holds the source
// of each function, so this file may have only exported function declarations.

export function byId(id) {
  return document.getElementById(id);
}

/** Makes an element, such as `"a.row"`. A string among the children stays text. */
export function element(selector, properties, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = Object.assign(document.createElement(tag), properties);
  node.classList.add(...classes);
  node.append(...children.flat().filter(Boolean));
  return node;
}

export function icon(name) {
  const make = (tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag);
  const svg = make("svg");
  svg.ariaHidden = "true";
  svg.appendChild(make("use")).setAttribute("href", `#icon-${name}`);
  return svg;
}

/** A button, or with `href` a link, that shows only an icon. */
export function tool(name, label, properties) {
  const selector = `${properties.href ? "a" : "button"}.tool`;
  return element(
    selector,
    { title: label, ariaLabel: label, ...properties },
    icon(name),
  );
}

export function outsideLink(href, label = href) {
  return element("a", { href, target: "_blank", rel: "noreferrer" }, label);
}

/** The sender's initials, in a colour that is always the same for an address. */
export function avatar({ Name, Address }) {
  const letters = (Name || Address.split("@")[0]).match(
    /(?<![\p{L}\p{M}\p{N}])[\p{L}\p{N}]/gu,
  );
  const initials = letters?.slice(0, 2).join("").toUpperCase() ?? "?";
  const node = element("span.avatar", { ariaHidden: "true" }, initials);
  const hue = [...Address].reduce(
    (sum, it) => (sum * 31 + it.codePointAt(0)) % 359,
    7,
  );
  node.style.setProperty("--hue", hue);
  return node;
}

export function formatSize(bytes) {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 1e6
    ? `${(bytes / 1000).toFixed(1)} kB`
    : `${(bytes / 1e6).toFixed(1)} MB`;
}

export function formatCount(count, noun) {
  return `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
}

/** The time of today's mail, and the day of any other. */
export function formatBriefly(date) {
  const now = new Date();
  if (date.toDateString() === now.toDateString()) {
    return date.toLocaleTimeString([], { timeStyle: "short" });
  }
  const year = date.getFullYear() === now.getFullYear() ? undefined : "numeric";
  return date.toLocaleDateString([], { year, month: "short", day: "numeric" });
}

/** The page is at the inbox's prefix, which may lack its last slash. */
export function urlOf(path) {
  return `${location.origin}${location.pathname.replace(/\/$/, "")}/${path}`;
}

/** Rejects with the server's own words, and its `status`, unless it says OK. */
export async function request(path, method = "GET", body = undefined) {
  const response = await fetch(urlOf(path), {
    method,
    body: JSON.stringify(body),
  });
  if (response.ok) return response;
  const error = new Error((await response.text()).trim());
  throw Object.assign(error, { status: response.status });
}
