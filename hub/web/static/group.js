// A group's page. With `at`, as it stood then.

import { showAlerts } from "./alerts.js";
import { card, element, fill, quiet, select } from "./dom.js";
import { ask } from "./feed.js";
import { duration, speed, STATES, velocity } from "./format.js";
import { drawArrivals, drawDispersion, drawSpectra, drawVelocity } from "./group_charts.js";
import { channelTable, linkTable, sensorTable } from "./group_tables.js";
import { pastBar } from "./history.js";
import { drawLayout } from "./layout.js";
import { TraceView } from "./traces.js";

const SPANS = { 600: "10 minutes", 3600: "1 hour", 86400: "1 day", 604800: "1 week" };
const TREND_INTERVAL_MS = 4000; // estimates change slowly, and each trend costs many queries

export function groupPage({ site, id, at }) {
  if (!site.groups.some((group) => group.id === id)) return { root: quiet(`There is no group ${id}.`) };
  const path = `groups/${encodeURIComponent(id)}`;
  const [state, facts, caption, direction] = [element("span"), quiet(), quiet("Waiting for traces."), quiet()];
  const [layout, vp, vs, dispersion, arrivals, spectra] = Array.from({ length: 6 }, () => element("div", { class: "chart" }));
  const [sensors, channels, links] = Array.from({ length: 3 }, () => element("div", { class: "wide" }));
  const alerts = element("ul", { class: "alerts" });
  const canvas = element("canvas", { class: "traces", role: "img", "aria-label": "Raw and separated traces" });
  const traces = new TraceView(canvas);
  const span = select("Time span", SPANS, loadTrend);
  const component = select("Component", { Z: "Z", E: "E", N: "N" }, () => drawSpectra(spectra, group, levels, component.value));
  let group, levels;

  function show(message) {
    if (message.id !== id) return;
    if (!group) traces.spanMs = 1000 * message.span_s;
    group = message;
    state.dataset.state = group.state;
    fill(state, STATES[group.state]);
    fill(facts, factsOf(group).join(" · "));
    fill(direction, arrivalOf(group));
    showAlerts(alerts, group.alerts, at);
    drawLayout(layout, group);
    drawDispersion(dispersion, group);
    fill(sensors, sensorTable(group));
    fill(channels, channelTable(group, site.limits));
    fill(links, linkTable(group));
  }

  async function loadTrend() {
    const query = `seconds=${span.value}${at ? `&until=${encodeURIComponent(at)}` : ""}`;
    const answer = await ask(`${path}/trend?${query}`).catch(() => null); // the verdict tells of a lost hub
    if (!answer) return;
    drawVelocity(vp, answer.points, "vp", site.simulated);
    drawVelocity(vs, answer.points, "vs", site.simulated);
    drawArrivals(arrivals, answer.points);
  }

  const full = (...children) => element("div", { class: "full" }, ...children);
  const counted = `Availability, gaps, overlaps and spikes are over the last ${duration(site.limits.window)}.`;
  const root = element(
    "div",
    { class: "columns" },
    at && pastBar(["group", id], at),
    full(element("h2", { class: "title" }, `Group ${id} `, state), facts),
    card("Layout", layout),
    card("What to fix", alerts),
    !at && full(card("Traces", canvas, caption)),
    card("Vp and Vs", span, vp, vs),
    card("Phase velocity", dispersion, element("h2", {}, "Arrivals"), direction, arrivals),
    !at && card("Spectra", component, spectra),
    card("Sensors and calibration", sensors, quiet("Against the group's mean, on top of the site file.")),
    full(card("Channels", channels, !at && quiet(counted))),
    !at && full(card("Links and clocks", links)),
  );
  loadTrend();
  if (at) {
    ask(`${path}?at=${encodeURIComponent(at)}`).then(show, (problem) => fill(facts, problem.message));
    return { root };
  }
  drawSpectra(spectra);
  const timer = setInterval(loadTrend, TREND_INTERVAL_MS);
  return {
    root,
    watch: id,
    close: () => clearInterval(timer),
    group: show,
    spectra: (message) => message.group === id && drawSpectra(spectra, group, (levels = message), component.value),
    traces({ group: owner, stretches }) {
      if (owner !== id) return;
      traces.add(stretches);
      const scale = `Every row spans ± ${speed(traces.reach)}, by the site file's gains.`;
      const lack = traces.names.every((name) => name.startsWith("raw.")) ? " The node sends no product." : "";
      fill(caption, `Raw is sensor ${stretches.at(-1).raw_sensor}, unfiltered. ${scale} Times are UTC.${lack}`);
    },
  };
}

function factsOf(group) {
  const wave = (name, key) => {
    const measured = group.measured[key];
    const alsoMeasured = group[key].status === "given" && measured.value;
    return velocity(name, group[key]) + (alsoMeasured ? `, but ${velocity("", measured).trim()}` : "");
  };
  return [
    wave("Vp", "vp"),
    wave("Vs", "vs"),
    `${group.band.join(" to ")} Hz`,
    group.filter && `filter ${group.filter}, ${group.latency_s.toFixed(1)} s behind`,
    Number.isFinite(group.removed_db) && `steep removes ${group.removed_db.toFixed(0)} dB`,
    `${duration(group.processed_s)} processed`,
    group.state === "stale" && group.age_s && `silent for ${duration(group.age_s)}`,
  ].filter(Boolean);
}

function arrivalOf({ arrival, waves }) {
  const share = (value) => `${Math.round(100 * value)} %`;
  return [
    arrival && `From ${Math.round(arrival.back_azimuth_deg)}°, at ${Math.round(1 / arrival.slowness_s_per_m)} m/s along the ground.`,
    waves && `The last second: P ${share(waves.p_share)}, S ${share(waves.s_share)}, surface waves ${share(waves.surface_share)}.`,
  ].filter(Boolean).join(" ");
}
