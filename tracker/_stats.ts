// The statistics as a page, as JSON, and for Prometheus. No I/O.

import { page } from "../_internal/http/page.ts";
import type { TrackerStats } from "./store.ts";
import type { HTTPAnswer } from "./http_connection.ts";

const ROWS: [keyof TrackerStats, string, "gauge" | "counter"][] = [
  ["torrents", "Torrents", "gauge"],
  ["peers", "Peers", "gauge"],
  ["seeders", "Seeders", "gauge"],
  ["leechers", "Leechers", "gauge"],
  ["paused", "Paused leechers", "gauge"],
  ["downloads", "Completed downloads", "gauge"],
  ["announces", "Announces served by this process", "counter"],
  ["scrapes", "Scrapes served by this process", "counter"],
  ["failures", "Requests refused by this process", "counter"],
];

function answer(type: string, body: string): HTTPAnswer {
  const headers = { "Content-Type": type, "Cache-Control": "no-store" };
  return { status: 200, headers, body };
}

export function statsPage(stats: TrackerStats): HTTPAnswer {
  const rows = ROWS.map(([name, label]) =>
    `<tr><td>${label}</td><td>${stats[name].toLocaleString("en")}</td></tr>\n`
  );
  const html = page("Tracker", `<table>\n${rows.join("")}</table>`);
  return answer("text/html; charset=utf-8", html);
}

export function statsJson(stats: TrackerStats): HTTPAnswer {
  return answer("application/json", `${JSON.stringify(stats)}\n`);
}

export function metrics(
  stats: TrackerStats,
  limits: Map<string, number>,
): HTTPAnswer {
  const lines = ROWS.map(([name, label, type]) => {
    const metric = `tracker_${name}${type === "counter" ? "_total" : ""}`;
    return `# HELP ${metric} ${label}.\n# TYPE ${metric} ${type}\n` +
      `${metric} ${stats[name]}\n`;
  });
  const metric = "tracker_limit_reached_total";
  lines.push(
    `# HELP ${metric} Times that this process has met a limit.\n# TYPE ${metric} counter\n`,
    ...[...limits].map(([name, count]) =>
      `${metric}{limit="${name}"} ${count}\n`
    ),
  );
  return answer("text/plain; version=0.0.4; charset=utf-8", lines.join(""));
}
