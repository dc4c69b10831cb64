/** The page's style sheet. */
export const STYLE = `
:root {
  color-scheme: light dark;
  --paper: light-dark(#fff, #16171d);
  --side: light-dark(#f8f8fb, #111217);
  --sunken: light-dark(#efeff5, #22242d);
  --line: light-dark(#e5e5ed, #292b36);
  --ink: light-dark(#1a1b25, #ececf3);
  --soft: light-dark(#4b4d60, #b6b8c8);
  --faint: light-dark(#66687c, #9092a6);
  --accent: light-dark(#4f46e5, #a0a0ff);
  --tint: light-dark(#ececfe, #24244a);
  --danger: light-dark(#cf2440, #ff8394);
  --shadow: 0 1px 2px #0001, 0 8px 28px #0002;
  --mono: ui-monospace, SFMono-Regular, Menlo, Consolas, monospace;
}
* { box-sizing: border-box; margin: 0; min-width: 0 }
[hidden] { display: none !important }
body {
  display: grid; grid-template: 100dvh / clamp(20rem, 30vw, 26rem) 1fr;
  font: .875rem/1.45 Inter, system-ui, sans-serif; color: var(--ink); background: var(--paper);
}
a { color: var(--accent) }
button, input { font: inherit; color: inherit; background: none; border: 0; padding: 0 }
button:enabled { cursor: pointer }
button:disabled { opacity: .35 }
:focus-visible { outline: 2px solid var(--accent); outline-offset: -2px }
svg {
  flex: none; width: 1.125rem; height: 1.125rem; fill: none; stroke: currentColor;
  stroke-width: 1.7; stroke-linecap: round; stroke-linejoin: round;
}
#icons { position: absolute; width: 0; height: 0 }
kbd {
  min-width: 1.4rem; padding: 0 .35rem; text-align: center; font: .75rem/1.25rem var(--mono);
  color: var(--faint); background: var(--paper); border: 1px solid var(--line); border-radius: .35rem;
}
.logo, .avatar, .tool { display: inline-grid; place-items: center; flex: none; width: 2rem; height: 2rem; border-radius: .55rem }
.logo { color: #fff; background: linear-gradient(140deg, #7c74ff, #4338ca) }
.avatar { width: 2.25rem; height: 2.25rem; border-radius: 50%; font-size: .8125rem; font-weight: 600 }
.avatar, .tag {
  color: light-dark(oklch(.42 .13 var(--hue)), oklch(.87 .09 var(--hue)));
  background: light-dark(oklch(.92 .05 var(--hue)), oklch(.34 .06 var(--hue)));
}
.tags { display: flex; flex-wrap: wrap; gap: .3rem }
.tags:empty { display: none }
.tag { display: block; padding: .05rem .5rem; overflow: hidden; font-size: .75rem; font-weight: 500; white-space: nowrap; text-overflow: ellipsis; border-radius: .4rem }
.badge { padding: .05rem .5rem; border-radius: 1rem; font-size: .75rem; font-weight: 600; color: var(--accent); background: var(--tint) }
.tool { color: var(--soft) }
.tool:not(:disabled):hover { color: var(--ink); background: var(--sunken) }
.tool.trash:enabled:hover { color: var(--danger) }
.button {
  display: inline-block; padding: .45rem 1rem; font-weight: 500; color: inherit; text-decoration: none;
  background: var(--paper); border: 1px solid var(--line); border-radius: .55rem;
}
.button:focus-visible { outline-offset: 2px }
.destructive { color: #fff; background: #cf2440; border-color: #cf2440 }
.when { color: var(--faint); font-size: .75rem; white-space: nowrap; font-variant-numeric: tabular-nums }

nav { display: flex; flex-direction: column; background: var(--side); border-right: 1px solid var(--line) }
nav header { display: flex; align-items: center; gap: .25rem; padding: 1rem .75rem .75rem 1rem }
h1 { margin: 0 .4rem; font-size: 1.125rem; letter-spacing: -.01em }
#read-all { margin-left: auto }
.search {
  display: flex; align-items: center; gap: .5rem; margin: 0 .75rem .75rem; padding: 0 .5rem 0 .65rem;
  color: var(--faint); background: var(--sunken); border-radius: .6rem;
}
.search:focus-within { background: var(--paper); outline: 2px solid var(--accent) }
.search:focus-within kbd { display: none }
.search input { flex: 1; height: 2.25rem; color: var(--ink); outline: 0 }
#filters { flex: none; max-height: 5.5rem; overflow-y: auto; margin-top: -.25rem; padding: .25rem .75rem .75rem }
#filters [aria-pressed=true] .tag { outline: 2px solid }
::placeholder { color: var(--faint) }
.scroll { flex: 1; overflow-y: auto; padding: .5rem; scrollbar-width: thin; border-top: 1px solid var(--line) }
#list { padding: 0; list-style: none }
#list-note:not(:empty) { padding: 2.5rem 1rem; text-align: center; color: var(--faint) }
#more { display: block; margin: .75rem auto }
.row {
  display: grid; grid-template-columns: auto 1fr auto; column-gap: .7rem; margin-bottom: 2px;
  padding: .65rem .7rem; color: var(--soft); text-decoration: none; border-radius: .7rem;
}
.row:hover { background: var(--sunken) }
.row[aria-current] { background: var(--tint) }
.row > span { overflow: hidden; white-space: nowrap; text-overflow: ellipsis }
.row .avatar { grid-row: 1 / 6; margin-top: .15rem }
.row .when { display: flex; align-items: center; gap: .3rem }
.row .when svg { display: block; width: .875rem; height: .875rem }
.sender { font-weight: 500; color: var(--ink) }
.subject { grid-area: 2 / 2 / 3 / 4 }
.snippet, .recipients { grid-column: 2 / 4; font-size: .8125rem; color: var(--faint) }
.recipients { margin-top: .1rem; font-size: .75rem }
.row .tags { grid-column: 2 / 4; margin-top: .3rem }
.dot { display: none; grid-area: 2 / 3; place-self: center end; width: .5rem; height: .5rem; border-radius: 50%; background: var(--accent) }
.unread .dot { display: block }
.unread .sender { font-weight: 700 }
.unread .subject { padding-right: 1rem; font-weight: 600; color: var(--ink) }
.unread time { color: var(--accent) }
nav footer { display: flex; justify-content: space-between; padding: .6rem 1rem; font-size: .75rem; color: var(--faint); border-top: 1px solid var(--line) }
#status::before { content: ""; display: inline-block; width: .45rem; height: .45rem; margin-right: .45rem; border-radius: 50%; background: #1fb26b }
.offline #status::before { background: var(--danger) }

main { display: grid; overflow-y: auto }
article { display: flex; flex-direction: column; min-height: 0 }
article > header { flex: none; max-height: 40dvh; overflow-y: auto; padding: 1rem 1rem .5rem 1.5rem }
.title { display: flex; align-items: start; gap: .25rem }
.title h2 { flex: 1; padding: .15rem 1rem 0 0; font-size: 1.3rem; line-height: 1.3; letter-spacing: -.015em; overflow-wrap: anywhere }
.back { display: none }
.people { display: grid; grid-template-columns: auto 1fr auto; column-gap: .75rem; margin: .75rem .5rem 0 0; color: var(--faint); overflow-wrap: anywhere }
.people .avatar { grid-row: 1 / 4; width: 2.5rem; height: 2.5rem }
.from .name, .from bdi:only-child { font-weight: 600; color: var(--ink) }
.people dl { grid-column: 2 / 4; display: grid; grid-template-columns: auto 1fr; gap: .05rem .6rem; margin-top: .1rem; font-size: .8125rem }
.people dd { color: var(--soft) }
.people .tags { grid-column: 2 / -1; align-items: center; margin-top: .4rem }
.people .tag::after { content: " ×" }
.people input { width: 7rem; padding: .05rem .5rem; font-size: .75rem; color: var(--ink); border: 1px dashed var(--line); border-radius: .4rem }
.bar { display: flex; align-items: center; justify-content: space-between; padding: 0 1rem 0 .75rem; border-bottom: 1px solid var(--line) }
[role=tablist] { display: flex }
[role=tab] { flex: none; padding: .75rem; font-weight: 500; color: var(--faint); border-radius: .4rem .4rem 0 0 }
[role=tab]:enabled:hover { color: var(--ink) }
[role=tab][aria-selected=true] { color: var(--ink); background: linear-gradient(var(--accent) 0 0) bottom / calc(100% - 1.5rem) 2px no-repeat }
[role=tab] .badge { margin-left: .35rem; padding-inline: .4rem; color: var(--soft); background: var(--sunken) }
.html-tools { display: flex; align-items: center; gap: .4rem }
.switch { display: flex; padding: 2px; background: var(--sunken); border-radius: .55rem }
.switch .tool { height: 1.65rem; border-radius: .45rem }
.switch .tool[aria-pressed=true] { color: var(--accent); background: var(--paper); box-shadow: 0 1px 2px #0002 }
.notice {
  display: flex; align-items: center; gap: .5rem; padding: .45rem 1.5rem; font-size: .8125rem;
  color: var(--soft); background: var(--side); border-bottom: 1px solid var(--line);
}
.notice svg { width: 1rem; height: 1rem }
.notice button { flex: none; padding: .1rem .3rem; font-weight: 600; color: var(--accent); border-radius: .3rem }
.panel { flex: 1 1 0; display: flex; flex-direction: column; min-height: 12rem; overflow: auto }
.stage { flex: 1; display: flex; justify-content: center; min-height: 0; background: var(--sunken) }
/* A mail expects a white page, unless it brings colours of its own. */
iframe { width: 100%; border: 0; background: #fff; color-scheme: light }
.panel.phone iframe { width: 375px; margin: 1.25rem 0; border-radius: 1.25rem; box-shadow: 0 0 0 6px #3a3c4c, var(--shadow) }
.text, .source, .sheet { padding: 1.25rem 1.5rem; overflow-wrap: anywhere }
.text { max-width: 52rem; font: inherit; font-size: .9375rem; line-height: 1.6; white-space: pre-wrap }
.source { font: .78rem/1.6 var(--mono); white-space: pre-wrap; color: var(--soft) }
.sheet h3 { margin-bottom: .4rem; font-size: .7rem; letter-spacing: .06em; text-transform: uppercase; color: var(--faint) }
.fields { display: grid; grid-template-columns: min(13rem, 32%) 1fr; margin-bottom: 1.5rem; font-size: .8125rem }
.fields > *, .links li { padding: .45rem .75rem .45rem 0; border-top: 1px solid var(--line) }
.fields dt { font-weight: 500; color: var(--soft) }
.fields dd, .links { font: .78rem/1.5 var(--mono) }
.links { list-style: none }
.links li:first-child { border: 0 }
article footer { flex: none; display: flex; flex-wrap: wrap; gap: .5rem; max-height: 8rem; overflow-y: auto; padding: .7rem 1.5rem; border-top: 1px solid var(--line) }
.attachment {
  display: flex; align-items: center; gap: .45rem; max-width: 22rem; padding: .4rem .75rem .4rem .55rem;
  color: inherit; text-decoration: none; white-space: nowrap; border: 1px solid var(--line); border-radius: .6rem;
}
.attachment:hover { background: var(--sunken) }
.attachment svg { color: var(--accent) }
.attachment bdi { overflow: hidden; text-overflow: ellipsis; font-weight: 500 }
.attachment small { flex: none; color: var(--faint) }

.placeholder { margin: auto; display: grid; gap: 1rem; justify-items: center; width: min(34rem, 100%); padding: 2rem 1.25rem; text-align: center; color: var(--soft) }
.placeholder .logo { width: 3.75rem; height: 3.75rem; border-radius: 1.1rem; box-shadow: 0 10px 30px #4f46e544 }
.placeholder svg { width: 2rem; height: 2rem }
.placeholder h2 { font-size: 1.3rem; letter-spacing: -.015em; color: var(--ink) }
.placeholder p { text-wrap: balance }
.settings { display: grid; grid: auto auto / auto-flow auto; gap: 0 2.5rem; padding: .8rem 1.75rem; text-align: left; border: 1px solid var(--line); border-radius: .8rem }
.settings dt { font-size: .75rem; color: var(--faint) }
.settings dd { font: 600 1.05rem/1.6 var(--mono); color: var(--ink); user-select: all }
.command { max-width: 100%; overflow-x: auto; padding: .9rem 1.1rem; text-align: left; font: .78rem/1.6 var(--mono); background: var(--sunken); border-radius: .8rem; user-select: all }
.keys { display: grid; grid-template-columns: auto auto; gap: .5rem .9rem; text-align: left; color: var(--faint) }
.keys dt { display: flex; justify-content: end; gap: .25rem }
dialog { margin: auto; width: min(24rem, 90vw); padding: 1.5rem; color: inherit; background: var(--paper); border: 1px solid var(--line); border-radius: 1rem; box-shadow: var(--shadow) }
dialog::backdrop { background: #0a0a1466 }
dialog form { display: flex; flex-wrap: wrap; justify-content: end; gap: .5rem }
dialog h2 { width: 100%; font-size: 1.1rem }
dialog p { width: 100%; margin-bottom: .75rem; color: var(--soft) }
#problem { position: fixed; inset: auto 1rem 1rem auto; padding: .6rem 1rem; color: #fff; background: #cf2440; border-radius: .6rem; box-shadow: var(--shadow) }

@media (max-width: 48rem) {
  body { grid-template-columns: 1fr }
  nav { border: 0 }
  .reading nav, body:not(.reading, .empty) main, .empty .search, .empty nav footer, .empty .scroll, .search kbd, .html-tools { display: none }
  .empty:not(.reading) { grid-template-rows: auto 1fr; min-height: 100dvh }
  .tool { width: 2.6rem; height: 2.6rem }
  /* iOS zooms in on a smaller field. */
  .search input { height: 2.6rem; font-size: 1rem }
  .people input:focus { font-size: 1rem }
  button .tag, .people input { padding-block: .3rem }
  .back { display: inline-grid; margin: 0 auto 0 -.75rem }
  article { min-height: auto }
  article > header { max-height: none; padding: .4rem .5rem .25rem 1rem }
  .title { flex-wrap: wrap }
  .title h2 { order: 1; flex-basis: 100% }
  .people { grid-template-columns: auto 1fr }
  .people dl { grid-column: 2 }
  .people .when { order: 1; grid-column: 2; margin-top: .2rem }
  .bar { padding: 0 .25rem }
  .panel { flex: 1 0 auto }
  .command { white-space: pre-wrap; overflow-wrap: anywhere }
  .stage { min-height: 60dvh }
  .panel.phone iframe { width: 100%; margin: 0; border-radius: 0; box-shadow: none }
  .notice, .text, .source, .sheet, article footer { padding-inline: 1rem }
}
`;
