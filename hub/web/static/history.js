// Past alerts, and the way back to any moment.

import { placeOf } from "./alerts.js";
import { card, element, fill, link, quiet, table } from "./dom.js";
import { ask } from "./feed.js";
import { duration, stamp, STATES } from "./format.js";

const PAGE = 100; // alerts in a full answer of the hub; fewer means the last page
const STEPS_S = { "◀ 1 h": -3600, "◀ 1 min": -60, "1 min ▶": 60, "1 h ▶": 3600 };

const iso = (timeMs) => `${new Date(timeMs).toISOString().slice(0, 19)}Z`;

export function pastBar(path, at, ...more) {
  const atMs = Date.parse(at);
  const steps = Object.entries(STEPS_S).map(([text, step]) =>
    element("a", { class: "button", href: link(path, iso(atMs + 1000 * step)) }, text),
  );
  return element(
    "section",
    { class: "full past" },
    element("h2", {}, `The past: ${stamp(atMs * 1e6)} UTC`),
    ...more,
    element("div", { class: "row" }, steps, element("a", { class: "button", href: link(path) }, "Back to now")),
  );
}

export function historyPage() {
  const list = element("div", { class: "wide" });
  const older = element("button", { hidden: true, onclick: () => load(alerts.at(-1).id) }, "Older");
  const moment = element("input", { type: "datetime-local", step: 1, required: true, value: iso(Date.now()).slice(0, 19) });
  let [alerts, standing] = [[], null];

  async function load(before) {
    const page = await ask(`alerts${before ? `?before=${before}` : ""}`).catch(() => null);
    if (!page) return;
    alerts = before ? [...alerts, ...page.alerts] : page.alerts;
    older.hidden = page.alerts.length < PAGE;
    const headings = ["Opened, UTC", "Lasted", "Level", "Where", "What", "Note"];
    fill(list, alerts.length ? table(headings, alerts.map(row)) : quiet("There has been no alert."));
  }

  function onsubmit(event) {
    event.preventDefault();
    location.hash = link([], iso(Date.parse(`${moment.value}Z`)));
  }

  const form = element("form", { class: "row", onsubmit }, element("label", {}, "Time, UTC ", moment), element("button", {}, "Show"));
  return {
    root: element("div", { class: "stack" }, card("The site as it stood", form), card("Alerts", list, older)),
    overview(message) {
      const now = JSON.stringify(message.alerts.map((alert) => [alert.id, alert.acknowledged_ns]));
      if (now !== standing && alerts.length <= PAGE) load();
      standing = now;
    },
  };
}

function row(alert) {
  const path = alert.kind === "group" ? ["group", alert.owner] : [];
  const lasted = alert.closed_ns === null ? "still open" : duration((alert.closed_ns - alert.opened_ns) / 1e9);
  return [
    element("a", { href: link(path, iso(alert.opened_ns / 1e6)) }, stamp(alert.opened_ns)),
    alert.count > 1 ? `${lasted}, ${alert.count} times` : lasted,
    element("td", { "data-state": alert.level }, STATES[alert.level]),
    placeOf(alert),
    element("td", { class: "prose" }, alert.message, alert.kind === "source" && alert.affects.length > 0 && quiet(alert.where)),
    element("td", { class: "prose" }, alert.note || (alert.acknowledged_ns !== null && "acknowledged")),
  ];
}
