// A group's sensors as they lie on the ground, north up.

import { element, fill, quiet } from "./dom.js";
import { STATES } from "./format.js";

// SVG units; the margin holds a sensor and its label
const [WIDTH, HEIGHT, MARGIN] = [400, 300, 46];

export function sensorState(group, id) {
  if (group.state === "stale" || group.state === "waiting") return group.state;
  const codes = new Set(group.flags.filter((flag) => [id, null].includes(flag.sensor)).map((flag) => flag.code));
  const own = group.alerts.filter((alert) => [id, null].includes(alert.sensor) && codes.has(alert.code));
  return own.some((alert) => alert.level === "fault") ? "fault" : codes.size ? "warning" : "ok";
}

export function drawLayout(node, group) {
  const reach = (axis) => Math.max(...group.sensors.map(({ offset }) => Math.abs(offset[axis])), 0.1);
  const scale = Math.min((WIDTH / 2 - MARGIN) / reach(0), (HEIGHT / 2 - MARGIN) / reach(1));
  const radius = group.sensors.length > 26 ? 8 : 15;
  const taken = [];
  const marks = group.sensors.map(({ id, offset, is_buried }) => {
    let [x, y] = [WIDTH / 2 + offset[0] * scale, HEIGHT / 2 - offset[1] * scale];
    const below = taken.filter(([a, b]) => Math.hypot(a - x, b - y) < radius).length;
    taken.push([x, y]);
    [x, y] = [x + 3 * radius * below, y + 2.2 * radius * below];
    const state = sensorState(group, id);
    const outline = is_buried
      ? element("rect", { x: x - radius, y: y - radius, width: 2 * radius, height: 2 * radius })
      : element("circle", { cx: x, cy: y, r: radius });
    const label = id.length > 10 ? `${id.slice(0, 9)}…` : id;
    return element(
      "g",
      { class: "sensor", "data-state": state },
      element("title", {}, `${id}: ${STATES[state]}`),
      outline,
      element("text", { class: "sign", x, y: y + 5 }, STATES[state][0]),
      element("text", { x, y: y + radius + 14 }, label),
    );
  });
  const metres = 10 ** Math.floor(Math.log10(WIDTH / 3 / scale));
  fill(
    node,
    element(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "The sensors on the ground" },
      element("text", { x: 16, y: 14 }, "↑ N"),
      element("path", { class: "line", d: `M4 ${HEIGHT - 4}h${metres * scale}` }),
      element("text", { x: 20, y: HEIGHT - 10 }, `${metres} m`),
      marks,
    ),
    quiet("A square is buried, and is drawn aside if it lies under another."),
  );
}
