// The charts of a group's page.

import { drawChart } from "./chart.js";
import { floats } from "./feed.js";
import { clock } from "./format.js";

const TIME_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400, 172800];
const FREQUENCY = { label: "Hz", log: true };

function timeAxis(points) {
  const isLong = points.length && points.at(-1).time_ns - points[0].time_ns > 86400e9;
  const format = (s) => (isLong ? new Date(1000 * s).toISOString().slice(5, 13).replace("T", " ") + "h" : clock(1000 * s));
  return { label: "UTC", steps: TIME_STEPS_S, format };
}

export function drawVelocity(node, trend, wave, truth) {
  const name = wave === "vp" ? "Vp" : "Vs";
  const series = Object.entries({ measured: "up", inferred: "p", given: "raw" }).map(([status, tone]) => ({
    name: status,
    tone,
    points: trend
      .filter((point) => point[wave].status === status)
      .map((point) => [point.time_ns / 1e9, point[wave].value, point[wave].sigma]),
  }));
  if (truth?.[wave] && trend.length) {
    const points = [trend[0], trend.at(-1)].map((point) => [point.time_ns / 1e9, truth[wave]]);
    series.push({ name: "╌ simulated truth", tone: "truth", points });
  }
  const y = { label: `${name} in m/s, ± one sigma` };
  drawChart(node, { series, x: timeAxis(trend), y, empty: `${name} is unresolved so far.` });
}

export function drawArrivals(node, trend) {
  const points = trend.map(({ time_ns, arrival }) => [time_ns / 1e9, arrival?.back_azimuth_deg]);
  drawChart(node, {
    series: [{ points, style: "dots", tone: "up" }],
    x: timeAxis(trend),
    y: { label: "Back-azimuth in degrees", range: [0, 360], steps: [15, 30, 45, 60, 90] },
    empty: "No clear arrival so far.",
  });
}

export function drawDispersion(node, group) {
  const curve = (key, name, tone) => ({
    name,
    tone,
    style: "dots",
    points: group[key].map((point, n) => [...point, group[`${key}_sigma`][n]]),
  });
  drawChart(node, {
    series: [curve("rayleigh", "● Rayleigh", "up"), curve("love", "■ Love", "s")],
    x: { ...FREQUENCY, range: [group.band[0] / 1.2, group.band[1] * 1.2] },
    y: { label: "m/s, ± one sigma" },
    empty: "No surface wave is resolved so far.",
  });
}

export function drawSpectra(node, group, spectra, component) {
  const levels = group && spectra ? floats(spectra.levels_db) : [];
  const flagged = new Set(group?.flags.map((flag) => flag.sensor));
  const series = (levels.length ? group.sensors : []).map(({ id }, sensor) => {
    const first = (3 * sensor + "ENZ".indexOf(component)) * spectra.frequencies_hz.length;
    const points = spectra.frequencies_hz.map((hz, n) => [hz, levels[first + n]]);
    return flagged.has(id) ? { points, tone: "flagged", name: `╌ ${id}, flagged` } : { points, tone: "faint" };
  });
  const y = { label: "Each sensor, in dB over 1 (m/s)²/Hz" };
  drawChart(node, { series, x: FREQUENCY, y, empty: "Waiting for spectra." });
}
