// The overview: what to fix, the map, and a way to any group. With `at`, as they stood then.

import { showAlerts } from "./alerts.js";
import { card, element, fill, link, quiet, refill, select, table } from "./dom.js";
import { ask } from "./feed.js";
import { speed, stamp, STATES } from "./format.js";
import { pastBar } from "./history.js";
import { SiteMap } from "./map.js";

export const VERDICT_SIGNS = { ready: "✓", care: "▲", hold: "✕", waiting: "…", finished: "■", lost: "?" };
const WORST_FIRST = ["fault", "stale", "waiting", "warning", "ok", "finished"];
const MODES = { state: "By state", vp: "By Vp", vs: "By Vs", noise: "By noise" };
const LISTED_GROUPS = 30; // about a screen; the search finds the rest
const LISTED_ALERTS = 50; // more than a crew can walk to; the rest are counted

export function overviewPage({ site, at }) {
  const [alerts, more, lastShot] = [element("ul", { class: "alerts" }), quiet(), quiet()];
  const [groups, count, summary] = [element("div", { class: "wide" }), quiet(), element("p")];
  const map = new SiteMap(site.groups, (id) => (location.hash = link(["group", id], at)));
  const search = element("input", { type: "search", placeholder: "Find a group", "aria-label": "Find a group" });
  let latest;

  function show(overview) {
    latest = overview;
    showAlerts(alerts, overview.alerts.slice(0, LISTED_ALERTS), at);
    fill(more, overview.alert_count > LISTED_ALERTS && `And ${overview.alert_count - LISTED_ALERTS} more.`);
    refill(lastShot, overview.last_shot ?? null, (shot) =>
      shot && ["Last shot: ", element("a", { href: link(["shots", shot.id]) }, `${stamp(shot.time_ns)} UTC`)],
    );
    map.show(overview.groups);
    listGroups();
  }

  function listGroups() {
    const wanted = search.value.trim().toLowerCase();
    const found = Object.entries(latest.groups).filter(([id]) => id.toLowerCase().includes(wanted));
    found.sort((a, b) => WORST_FIRST.indexOf(a[1].state) - WORST_FIRST.indexOf(b[1].state));
    const listed = found.slice(0, LISTED_GROUPS);
    refill(groups, listed.map(([id]) => id), (ids) =>
      table(
        ["Group", "State", "Vp m/s", "Vs m/s", "Noise"],
        ids.map((id) => [element("a", { href: link(["group", id], at) }, id), "", "", "", ""]),
      ),
    );
    groups.querySelectorAll("tbody tr").forEach(({ cells }, n) => {
      const group = listed[n][1];
      const velocity = (wave) => group[wave] && `${group[wave]} ${group[`${wave}_status`].replace("measured", "")}`;
      const texts = [STATES[group.state], velocity("vp"), velocity("vs"), group.noise && speed(group.noise)];
      texts.forEach((text, column) => fill(cells[column + 1], text ?? "–"));
      cells[1].dataset.state = group.state;
    });
    fill(count, found.length > LISTED_GROUPS && `The worst ${LISTED_GROUPS} of ${found.length}.`);
  }

  search.oninput = () => latest && listGroups();
  const mode = select("Colour the map", MODES, () => map.colourBy(mode.value));
  const root = element(
    "div",
    { class: "columns" },
    at && pastBar([], at, summary),
    card("What to fix", alerts, more, lastShot),
    card("Map", element("div", { class: "row" }, mode, map.buttons), map.canvas, map.legend),
    element("div", { class: "full" }, card("Groups", search, groups, count)),
  );
  if (!at) return { root, overview: show };
  ask(`overview?at=${encodeURIComponent(at)}`).then(
    (then) => {
      fill(summary, Object.entries(then.states).map(([state, n]) => `${STATES[state]}: ${n}`).join(" · "));
      show(then);
    },
    (problem) => fill(summary, problem.message),
  );
  return { root };
}
