// The tables of a group's page.

import { element, quiet, table } from "./dom.js";
import { duration, speed, STATES } from "./format.js";
import { sensorState } from "./layout.js";

const fixed = (digits, unit = "") => (value) => `${Number(value.toFixed(digits))}${unit}`;
const MEASURES = {
  latency: ["Latency", fixed(1, " s")],
  delay: ["Delay", (seconds) => (Math.abs(seconds) < 120 ? fixed(1, " s")(seconds) : duration(Math.abs(seconds)))],
  availability: ["Available", (share) => `${Math.floor(10 * share) / 10} %`],
  gaps: ["Gaps", fixed(0)],
  overlaps: ["Overlaps", fixed(0)],
  offset: ["Offset", speed],
  rms: ["RMS", speed],
  spikes: ["Spikes", fixed(0)],
  timing_quality: ["Clock", fixed(0, " %")],
  drift: ["Drift", fixed(1, " ppm")],
};
const LOWER_LIMITS = ["availability", "timing_quality"];

const stateCell = (state, text) => element("td", { "data-state": state }, text);

export function sensorTable(group) {
  const rows = group.sensors.map(({ id }) => {
    const state = sensorState(group, id);
    const codes = group.flags.filter((flag) => flag.sensor === id).map((flag) => flag.code);
    const health = codes.length ? `${STATES[state][0]} ${codes.join(", ")}` : STATES[state];
    const found = group.calibration.find((sensor) => sensor.id === id);
    const numbers = found?.sigma
      ? [
          found.gain.map((gain) => gain.toFixed(3)).join(" "),
          fixed(1, "°")(found.azimuth_deg),
          fixed(1, "°")(found.tilt_deg),
          fixed(2, " ms")((1000 * found.delay_s.reduce((a, b) => a + b)) / 3),
        ]
      : ["not measured", "", "", ""];
    return [id, stateCell(state, health + (group.left_out.includes(id) ? ", left out" : "")), ...numbers];
  });
  return table(["Sensor", "Health", "Gain E N Z", "Turn", "Tilt", "Delay"], rows);
}

export function channelTable(group, limits) {
  const rows = group.channels.map((channel, n) => {
    const values = "latency" in channel ? channel : (group.last_second?.[n] ?? {});
    const cells = Object.entries(MEASURES).map(([key, [, format]]) => {
      const [value, limit] = [values[key] ?? null, limits[key]];
      if (value === null) return "–";
      const isOver = limit !== null && (LOWER_LIMITS.includes(key) ? value < limit : Math.abs(value) > limit);
      return isOver ? stateCell("warning", `▲ ${format(value)}`) : format(value);
    });
    return [`${channel.sensor} ${channel.component}`, ...cells];
  });
  return table(["Channel", ...Object.values(MEASURES).map(([heading]) => heading)], rows);
}

export function linkTable({ node, sources, channels }) {
  if (!node) return quiet("No node has reported for this group.");
  const dropped = ({ count, last_reason }) => (count ? `${count} dropped, last: ${last_reason}` : "nothing dropped");
  const known = (key) => channels.map((channel) => channel[key]).filter(Number.isFinite);
  const [qualities, drifts] = [known("timing_quality"), known("drift").map(Math.abs)];
  const rows = [
    [`Node ${node.name}`, `heard ${duration(node.age_s)} ago`, `${node.unsent_reports} reports waiting`, dropped(node.rejected)],
    ...sources.map((source) => [
      `Source ${source.id}`,
      source.silent_s === null ? "no data" : `data ${duration(source.silent_s)} ago`,
      `${source.resend_requests} resends, ${source.lost_frames} frames lost`,
      dropped(source.rejected.count ? source.rejected : source.link_rejected),
      `${(source.recorded_bytes / 1e6).toFixed(1)} MB recorded${source.room_s === null ? "" : `, room for ${duration(source.room_s)}`}`,
    ]),
    [
      "Clocks",
      qualities.length ? `quality ${Math.min(...qualities)} % at worst` : "quality not reported",
      drifts.length ? `drift ${fixed(1, " ppm")(Math.max(...drifts))} at worst` : "drift not known yet",
    ],
  ];
  return table([], rows.map((row) => [...row, "", ""].slice(0, 5)));
}
