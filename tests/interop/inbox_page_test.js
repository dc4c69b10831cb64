import assert from "node:assert/strict";
import { delimiter, join } from "node:path";
import { existsSync } from "node:fs";

import nodemailer from "nodemailer";
import { chromium } from "playwright-core";
import { Inbox } from "../../inbox/mod.ts";
import { listed, PIXEL, RICH, send, subjects } from "../inbox/support.js";
import { eventually, freePort, ROOT, tempDir } from "../support/fixtures.js";
import { has, Process, run } from "../support/process.js";

const ignore = !has("chromium", "--version");

/** A test that gets a page in Chromium. No script of that page may throw. */
function browserTest(name, test, { isMissing, ...contextOptions } = {}) {
  Deno.test(name, { ignore: ignore || isMissing }, async () => {
    const browser = await chromium.launch({
      executablePath: Deno.env.get("PATH").split(delimiter)
        .map((folder) => join(folder, "chromium")).find(existsSync),
      args: [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-gpu",
        "--disable-quic",
        "--disable-sync",
        "--no-first-run",
        "--no-proxy-server",
        "--host-resolver-rules=MAP mail.test 127.0.0.1",
      ],
    });
    try {
      const page = await (await browser.newContext(contextOptions)).newPage();
      const errors = [];
      page.on("pageerror", (error) => errors.push(error));
      await test(page);
      assert.deepEqual(errors, []);
    } finally {
      await browser.close();
    }
  });
}

/** Another site on loopback, which records the paths that it is asked for. */
function otherSite(answer) {
  const paths = [];
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    (request) => {
      paths.push(new URL(request.url).pathname);
      return answer?.(request) ?? new Response(Uint8Array.fromBase64(PIXEL));
    },
  );
  return {
    paths,
    url: `http://127.0.0.1:${server.addr.port}/`,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}

const rows = (page) => page.getByRole("navigation").getByRole("listitem");
const showsRows = (page, count) =>
  eventually(async () => await rows(page).count() === count);
const reading = (page, name) =>
  page.getByRole("heading", { name, exact: true }).waitFor();
const imageLoads = (image) =>
  eventually(() => image.evaluate((it) => it.naturalWidth === 1));

async function download(page, link) {
  const [file] = await Promise.all([
    page.waitForEvent("download"),
    link.click(),
  ]);
  return [file.suggestedFilename(), Deno.readTextFileSync(await file.path())];
}

browserTest(
  "mail arrives on the page, and is searched, read, downloaded and deleted",
  async (page) => {
    await using inbox = new Inbox();
    await page.goto(inbox.url);
    await reading(page, "No mail yet");
    await run("/bin/sh", ["-c", await page.locator(".command").textContent()], {
      env: { no_proxy: "*" },
    });
    await send(inbox, RICH, "jo@test", "spy@test");
    await send(inbox, "Subject: Third\n");
    await showsRows(page, 3);
    assert.equal(await page.title(), "(3) Inbox");

    await page.getByRole("searchbox").fill("after:never");
    await page.getByText('Invalid date "never"').waitFor();
    await page.getByRole("searchbox").fill("CRÈME");
    await showsRows(page, 1);
    assert.match(
      await rows(page).innerText(),
      /Renée.*Café order.*Crème for you.*jo@test/s,
    );
    await rows(page).click();
    await reading(page, "Café order");
    await page.getByRole("img", { name: "Unread" }).waitFor({
      state: "hidden",
    });
    assert.match(
      await page.locator("article header").innerText(),
      /Bcc\s+spy@test/,
    );
    const mail = page.frameLocator("iframe");
    await imageLoads(mail.locator("img"));
    await page.getByLabel("Phone width").click();
    await eventually(() =>
      mail.locator("body").evaluate(() => innerWidth === 375)
    );
    const tabs = {
      Text: "Plain words",
      Headers: "<spy@test>",
      Source: "=?utf-8?q?Caf=C3=A9?=",
      Links: "https://a.test/go",
    };
    for (const [name, text] of Object.entries(tabs)) {
      await page.getByRole("tab", { name }).click();
      await page.getByRole("tabpanel").getByText(text).waitFor();
    }
    const [name, content] = await download(
      page,
      page.getByRole("link", { name: "menü" }),
    );
    assert.deepEqual([/menü.*\.html$/.test(name), content], [true, "abc"]);
    const [, source] = await download(
      page,
      page.getByLabel("Download the .eml"),
    );
    assert.equal(source.replaceAll("\r", ""), `${RICH}\n`);

    await page.reload();
    await reading(page, "Café order");
    await page.getByRole("button", { name: "Delete", exact: true }).click();
    await page.getByText("2 messages").waitFor();
    const deleteAll = async (answer) => {
      await page.getByLabel("Delete all").click();
      await page.getByRole("dialog").getByRole("button", { name: answer })
        .click();
    };
    await deleteAll("Cancel");
    await page.getByRole("searchbox").fill("third");
    await showsRows(page, 1);
    await deleteAll("Delete");
    await page.getByText("0 of 1 message").waitFor();
    await page.getByRole("searchbox").fill("");
    await showsRows(page, 1);
    await deleteAll("Delete");
    await reading(page, "No mail yet");
    assert.deepEqual(await subjects(inbox), []);
  },
);

browserTest(
  "the page works by keyboard, and shows more than fifty messages",
  async (page) => {
    await using inbox = new Inbox();
    for (let i = 0; i < 52; i++) {
      await send(
        inbox,
        `Subject: No. ${i}\nContent-Type: text/html\n\n<p>Body`,
      );
    }
    await page.goto(inbox.url);
    await showsRows(page, 50);
    await page.getByText("Show more").press("Enter");
    await showsRows(page, 52);
    const steps = [["j", 51], ["ArrowDown", 50], ["j", 49], ["k", 50], [
      "Delete",
      49,
    ]];
    for (const [key, number] of steps) {
      await page.keyboard.press(key);
      await reading(page, `No. ${number}`);
    }
    await page.getByText("49 unread").waitFor();
    await page.keyboard.press("u");
    await page.getByText("50 unread").waitFor();
    await page.keyboard.type('/"no. 7"');
    await showsRows(page, 1);
    await page.keyboard.press("Enter");
    await reading(page, "No. 7");
    await page.keyboard.press("4");
    await page.getByRole("tabpanel").getByText("<p>Body").waitFor();
    await page.keyboard.press("Escape");
    await reading(page, "Choose a message");
  },
);

browserTest(
  "on a phone the list and a message take turns, and nothing is too wide",
  async (page) => {
    await using inbox = new Inbox();
    const long = "w".repeat(200);
    await send(
      inbox,
      `From: ${long} <${long}@test>\nSubject: ${long}\n\n${long}`,
      `${long}@test`,
    );
    await page.goto(inbox.url);
    const fits = () =>
      page.evaluate(() =>
        [...document.querySelectorAll("html, nav, main")].every((it) =>
          it.scrollWidth <= 375
        )
      );
    await showsRows(page, 1);
    assert.ok(await fits());
    await rows(page).tap();
    await reading(page, long);
    assert.deepEqual([await fits(), await rows(page).count()], [true, 0]);
    await page.getByLabel("Back to the list").tap();
    await showsRows(page, 1);
    const background = await page.evaluate(() =>
      getComputedStyle(document.body).backgroundColor
    );
    assert.ok(background.match(/\d+/g).every((level) => level < 64));
  },
  {
    viewport: { width: 375, height: 667 },
    hasTouch: true,
    colorScheme: "dark",
  },
);

browserTest(
  "a mail's scripts never run, and its remote images load only when asked for",
  async (page) => {
    await using inbox = new Inbox();
    await using remote = otherSite();
    const mark = "console.log('script ran')";
    const markup = `<img src=x onerror="${mark}">`;
    const logs = [];
    page.context().on("console", (message) => logs.push(message.text()));
    await nodemailer.createTransport({
      host: "127.0.0.1",
      port: inbox.serverAddress.port,
    }).sendMail({
      from: { name: markup, address: "a@test" },
      to: "b@test",
      subject: markup,
      text: markup,
      html:
        `<script>${mark}</script>${markup}<img id=remote src="${remote.url}image">
      <meta http-equiv=refresh content="0;url=${remote.url}refresh">
      <link rel=stylesheet href="${remote.url}style"><iframe src="${remote.url}frame"></iframe>
      <p style="background:url(${remote.url}background)">Text</p>
      <a href="javascript:${mark}" target=_blank rel=opener>Script</a> <a href="${remote.url}link" target=_top>Link</a>`,
      attachments: [
        { filename: `${markup}.html`, content: `<script>${mark}</script>` },
        {
          filename: "a.svg",
          content: `<svg xmlns="http://www.w3.org/2000/svg" onload="${mark}"/>`,
        },
      ],
    });
    await page.goto(`${inbox.url}view/latest`);
    await reading(page, markup);
    await page.getByRole("link", { name: `${markup}.html` }).waitFor();
    assert.equal(await page.locator("img").count(), 0);
    const mail = page.frameLocator("iframe");
    await mail.getByText("Script").click();

    const direct = await page.context().newPage();
    await direct.goto(`${inbox.url}view/latest.html`);
    await direct.getByText("Script").click();
    for (const part of [2, 3]) {
      await assert.rejects(
        direct.goto(`${inbox.url}api/v1/message/latest/part/${part}`),
        /Download is starting/,
      );
    }
    assert.deepEqual(remote.paths, []);

    await page.getByText("Load images").click();
    await eventually(() => remote.paths.includes("/image"));
    await imageLoads(mail.locator("#remote"));
    await mail.locator("a[target=_blank]", { hasText: "Link" }).click();
    await eventually(() => remote.paths.includes("/link"));
    assert.deepEqual(
      remote.paths.filter((path) => /refresh|frame/.test(path)),
      [],
    );
    assert.ok(logs.length > 0 && !logs.includes("script ran"));
  },
);

browserTest(
  "another site's page can link to the inbox, but not use it",
  async (page) => {
    await using inbox = new Inbox();
    await send(inbox, "Subject: Private\n");
    await using other = otherSite(() =>
      new Response(`<a href="${inbox.url}view/latest">Mail</a>`, {
        headers: { "content-type": "text/html" },
      })
    );
    await page.goto(other.url);
    const answer = page.waitForResponse(/api\/v1/);
    await page.evaluate(
      (url) => void open(url, "_self"),
      `${inbox.url}api/v1/message/latest`,
    );
    assert.equal((await answer).status(), 403);
    await page.waitForURL(/api\/v1/);
    await page.goto(other.url);
    await page.getByText("Mail").click();
    await reading(page, "Private");
  },
);

browserTest("tags are shown, chosen, added and removed", async (page) => {
  await using inbox = new Inbox();
  await send(inbox, "Subject: One\nX-Tags: billing, two words\n");
  await send(inbox, "Subject: Two\n");
  await page.goto(inbox.url);
  const filter = (name) =>
    page.getByRole("group", { name: "Tags" }).getByRole("button", { name });
  await filter("two words").click();
  await showsRows(page, 1);
  assert.equal(await filter("two words").getAttribute("aria-pressed"), "true");
  await filter("two words").click();
  await showsRows(page, 2);
  await rows(page).getByText("billing").click();
  await page.getByLabel("Add a tag").pressSequentially("junk 1, Größe");
  await page.keyboard.press("Enter");
  await rows(page).getByText("Größe").waitFor();
  await page.getByLabel("Remove the tag billing").click();
  await filter("billing").waitFor({ state: "detached" });
  assert.deepEqual((await listed(inbox))[1].Tags, [
    "Größe",
    "junk 1",
    "two words",
  ]);
  await reading(page, "One");
});

browserTest(
  "loading images is offered exactly where it would load something",
  async (page) => {
    await using inbox = new Inbox();
    await using remote = otherSite();
    const { url } = remote;
    const loading = [
      `<p style="background:url(&quot;${url}&quot;)">x`,
      `<p style="background:\\75rl(${url.replace("h", "\\68 ")})">x`,
      `<p style='background:image-set("${url}" 1x)'>x`,
      `<style>@media screen{p{background:url( '${url}' )}}</style><p>x`,
      `<style>@import "${url}";</style>`,
      `<link href=${url} rel=StyleSheet>`,
      `<img src\n=\n"${url.replace("h", "&#104;")}">`,
      `<img srcset="a.gif 9x, ${url.slice(5)} 1x">`,
      `<table background=${url}><tr><td>x</table>`,
      `<svg><image href="${url}" width=1 height=1 /></svg>`,
    ];
    const quiet = [
      `<p>Write src="${url}" or url(${url})`,
      `<!-- <img src="${url}"> --><a href="${url}">x</a>`,
      `<img src="data:image/gif;base64,//${PIXEL}" data-src="${url}">`,
    ];
    await page.goto(inbox.url);
    for (const [i, html] of [...loading, ...quiet].entries()) {
      await send(
        inbox,
        `Subject: No. ${i}\nContent-Type: text/html\n\n${html}<a id=end>end</a>`,
      );
      await page.evaluate(() => location.hash = "latest");
      await reading(page, `No. ${i}`);
      // The page sets this when it looks the mail over.
      await page.frameLocator("iframe").locator("#end[target]").waitFor();
      const offer = page.getByText("Load images");
      assert.deepEqual([await offer.isVisible(), remote.paths], [
        i < loading.length,
        [],
      ], html);
      if (i >= loading.length) continue;
      await offer.click();
      await eventually(() => remote.paths.length > 0);
      await page.frameLocator("iframe").locator("#end[target]").waitFor();
      remote.paths.length = 0;
    }
  },
);

browserTest(
  "behind nginx's bare proxy_pass, the page marks and deletes mail",
  async (page) => {
    await using inbox = new Inbox({ port: 0 }, { allowedHosts: ["mail.test"] });
    await send(inbox, "Subject: Proxied\n");
    const port = freePort();
    const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    using dir = tempDir({
      "nginx.conf":
        `daemon off; master_process off; pid pid; error_log stderr notice; events {}
      http { access_log off; ${
          paths.map((it) => `${it}_temp_path ${it};`).join(" ")
        }
        server { listen 127.0.0.1:${port}; location / { proxy_pass ${inbox.url}; } } }`,
    });
    await using _nginx = new Process("nginx", [
      "-e",
      "stderr",
      "-p",
      dir.path,
      "-c",
      "nginx.conf",
    ]);
    await eventually(() =>
      page.goto(`http://mail.test:${port}/`).catch(() => {})
    );
    await rows(page).click();
    await eventually(async () => (await listed(inbox))[0].Read);
    await page.getByRole("button", { name: "Delete", exact: true }).click();
    await reading(page, "No mail yet");
  },
  { isMissing: !has("nginx", "-v") },
);

browserTest(
  "a page at an origin in apiCors uses the API and its WebSocket",
  async (page) => {
    await using app = otherSite(() => new Response("The app"));
    await using inbox = new Inbox({ port: 0 }, { apiCors: [app.url] });
    await page.goto(app.url);
    const subject = await page.evaluate(async (url) => {
      const socket = new WebSocket(`${url}api/events`);
      await new Promise((resolve) => socket.onopen = resolve);
      const event = new Promise((resolve) => socket.onmessage = resolve);
      const person = { Email: "a@test" };
      await fetch(`${url}api/v1/send`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify({ From: person, To: [person], Subject: "Hi" }),
      });
      return JSON.parse((await event).data).Data.Subject;
    }, inbox.url);
    assert.equal(subject, "Hi");
  },
);

const LOGIN = { username: "me", password: "secret" };

browserTest(
  "the page works under a router that strips the prefix, behind a login, and a mail can't call that app",
  async (page) => {
    await using inbox = new Inbox({ port: 0 }, {
      webAddress: null,
      uiAuth: LOGIN,
    });
    await using app = otherSite(
      (request) =>
        inbox.fetch(new Request(request.url.replace("/dev/mail", ""), request)),
    );
    await page.goto(`${app.url}dev/mail`);
    await send(
      inbox,
      RICH.replace("<style>", '<img hidden src="/opened"><style>'),
    );
    await rows(page).click();
    await imageLoads(page.frameLocator("iframe").locator("img").last());
    assert.deepEqual(
      app.paths.filter((path) => !path.startsWith("/dev/mail")),
      [],
    );
    await page.close();
    await inbox.shutdown();
  },
  { httpCredentials: LOGIN },
);

browserTest(
  "the page works from a tarball, with no permission to read",
  async (page) => {
    using dir = tempDir({ "app/package.json": "{}" });
    const cwd = dir.at("app");
    await run(Deno.execPath(), [
      "pack",
      "-q",
      "--allow-dirty",
      "--output",
      dir.at("net.tgz"),
    ], { cwd: ROOT });
    await run("npm", ["install", "--silent", "../net.tgz"], { cwd });
    const args =
      "run --no-prompt --allow-net node_modules/@batteries/net/cli.js inbox --port 0 --smtp-port 0";
    await using command = new Process(Deno.execPath(), args.split(" "), {
      cwd,
    });
    await page.goto((await command.match(/http:\S+\//))[0]);
    await send(await command.address(), RICH);
    await rows(page).click();
    await imageLoads(page.frameLocator("iframe").locator("img"));
    // The table of media types is loaded only now.
    const [name] = await download(
      page,
      page.getByRole("link", { name: "dot@test" }),
    );
    assert.equal(name, "dot@test.gif");
  },
);
