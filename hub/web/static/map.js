// The groups on the ground, north up. Each state has its own shape as well as its own colour.

import { element, fill, penOf } from "./dom.js";
import { speed, STATES } from "./format.js";

const MARGIN_PX = 36; // keeps the outer groups' marks and labels on the canvas
const ON_TOP = ["warning", "stale", "fault"];
const LABELS_FROM_PX = 44; // the labels of closer groups would overlap

const SHAPES = {
  ok: (pen, r) => pen.arc(0, 0, r, 0, 2 * Math.PI),
  warning: (pen, r) => [[0, -1.3], [1.25, 0.95], [-1.25, 0.95]].forEach(([x, y]) => pen.lineTo(x * r, y * r)),
  fault: (pen, r) => [[-1, -1], [1, 1], [0, 0], [1, -1], [-1, 1], [0, 0]].forEach(([x, y]) => pen.lineTo(x * r, y * r)),
  stale: (pen, r) => [[0, -1.2], [1.2, 0], [0, 1.2], [-1.2, 0]].forEach(([x, y]) => pen.lineTo(x * r, y * r)),
  waiting: (pen, r) => pen.arc(0, 0, r, 0, 2 * Math.PI),
  finished: (pen, r) => pen.rect(-r, -r, 2 * r, 2 * r),
};
const SIGNS = { ok: "●", warning: "▲", fault: "✕", stale: "◇", waiting: "○", finished: "■" };
const OUTLINED = new Set(["fault", "stale", "waiting"]);

/** From dark blue to yellow, rising in lightness, so that it also reads without colour. */
const ramp = (share) => `oklch(${0.42 + 0.46 * share} 0.14 ${270 - 175 * share})`;

export class SiteMap {
  constructor(groups, onChoose) {
    this.places = spread(groups);
    this.canvas = element("canvas", { class: "map", role: "img", "aria-label": "Map of the groups" });
    this.legend = element("p", { class: "legend" });
    const zoomButton = (text, label, factor) =>
      element("button", { "aria-label": label, onclick: () => this.zoomBy(factor) }, text);
    this.buttons = element("span", { class: "row" }, zoomButton("+", "Zoom in", 2), zoomButton("−", "Zoom out", 0.5));
    [this.zoom, this.shift, this.mode] = [1, [0, 0], "state"];
    this.listen(onChoose);
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  show(standings) {
    this.standings = standings;
    this.draw();
  }

  colourBy(mode) {
    this.mode = mode;
    this.draw();
  }

  zoomBy(factor) {
    const zoom = Math.min(1024, Math.max(1, this.zoom * factor));
    this.shift = this.shift.map((pixels) => (zoom === 1 ? 0 : (pixels * zoom) / this.zoom));
    this.zoom = zoom;
    this.canvas.classList.toggle("zoomed", zoom > 1);
    this.draw();
  }

  listen(onChoose) {
    const { canvas } = this;
    let [last, dragged] = [null, 0];
    canvas.onpointerdown = (event) => ([last, dragged] = [[event.clientX, event.clientY], 0]);
    canvas.onpointermove = (event) => {
      const near = this.nearest(event);
      canvas.title = near ? `${near.id}: ${this.label(near.id) ?? STATES[this.standings[near.id].state]}` : "";
      if (!event.buttons || !last || this.zoom === 1) return;
      const moved = [event.clientX - last[0], event.clientY - last[1]];
      [last, dragged] = [[event.clientX, event.clientY], dragged + Math.hypot(...moved)];
      this.shift = this.shift.map((pixels, axis) => pixels + moved[axis]);
      this.draw();
    };
    canvas.onclick = (event) => {
      const near = this.nearest(event);
      if (near && dragged < 6) onChoose(near.id);
    };
  }

  nearest({ offsetX, offsetY }) {
    const away = (point) => Math.hypot(point.x - offsetX, point.y - offsetY);
    const best = this.points?.reduce((one, other) => (away(other) < away(one) ? other : one));
    return best && away(best) < 24 ? best : null;
  }

  label(id) {
    const value = this.mode === "state" ? null : this.standings[id][this.mode];
    return value && (this.mode === "noise" ? speed(value) : `${value} m/s`);
  }

  draw() {
    const { pen, width, height, colour } = penOf(this.canvas);
    if (!this.standings || !width) return;
    const { points, centre, size, gap } = this.places;
    const fit = Math.min((width - 2 * MARGIN_PX) / size[0], (height - 2 * MARGIN_PX) / size[1]);
    const scale = this.zoom * fit;
    this.points = points.map(({ id, east, north }) => ({
      id,
      x: width / 2 + this.shift[0] + (east - centre[0]) * scale,
      y: height / 2 + this.shift[1] - (north - centre[1]) * scale,
      state: this.standings[id].state,
    }));
    const tint = this.drawLegend();
    const radius = Math.min(13, Math.max(2, 0.36 * gap * scale));
    const inOrder = this.points.toSorted((a, b) => ON_TOP.indexOf(a.state) - ON_TOP.indexOf(b.state));
    pen.textAlign = "center";
    for (const { id, x, y, state } of inOrder) {
      if (x < -20 || y < -20 || x > width + 20 || y > height + 20) continue;
      const own = ON_TOP.includes(state) ? Math.max(radius, 5) : radius;
      pen.save();
      pen.translate(x, y);
      if (!tint && radius < 5 && !ON_TOP.includes(state)) pen.globalAlpha = 0.35; // let faults stand out
      pen.fillStyle = pen.strokeStyle = tint ? (tint(id) ?? colour("line")) : colour(state);
      pen.lineWidth = Math.max(1, own / (state === "fault" ? 2 : 4));
      pen.beginPath();
      SHAPES[state](pen, own);
      pen.closePath();
      pen[OUTLINED.has(state) ? "stroke" : "fill"]();
      pen.fillStyle = colour("ink");
      if (gap * scale >= LABELS_FROM_PX) {
        pen.fillText(id, 0, -own - 13, gap * scale);
        pen.fillText(this.label(id) ?? "", 0, own + 13, gap * scale - 4);
      }
      pen.restore();
    }
    if (this.places.isTrue) drawScaleBar(pen, colour, scale, width, height);
  }

  /** Returns the colour of each group's value, unless the map shows states. */
  drawLegend() {
    const groups = Object.values(this.standings);
    if (this.mode === "state") {
      const counts = Object.keys(SIGNS).map((state) => [state, groups.filter((g) => g.state === state).length]);
      const entry = ([state, n]) => n > 0 && element("span", { "data-state": state }, `${SIGNS[state]} ${n} ${STATES[state].slice(2)}`);
      fill(this.legend, counts.map(entry));
      return null;
    }
    const values = groups.map((group) => group[this.mode]).filter(Boolean);
    // Differences within a few per cent must not look like a contrast.
    const [low, high] = [Math.min(...values) / 1.05, Math.max(...values) * 1.05];
    const swatches = [0, 0.5, 1].map((share) => {
      const [swatch, value] = [element("i"), low * (high / low) ** share];
      swatch.style.background = ramp(share);
      return element("span", {}, swatch, this.mode === "noise" ? speed(value) : `${Math.round(value)} m/s`);
    });
    fill(this.legend, values.length ? swatches : "Not known for any group yet.");
    return (id) => {
      const value = this.standings[id][this.mode];
      return value ? ramp(Math.log(value / low) / Math.log(high / low)) : null;
    };
  }
}

/** Groups with no positions of their own are laid out in rows. */
function spread(groups) {
  const isTrue = new Set(groups.map(({ position }) => `${position.slice(0, 2)}`)).size > groups.length / 2;
  const across = Math.ceil(Math.sqrt(groups.length));
  const points = groups.map(({ id, position: [east, north] }, n) =>
    isTrue ? { id, east, north } : { id, east: n % across, north: -Math.floor(n / across) },
  );
  const ranges = ["east", "north"].map((axis) => points.map((point) => point[axis])).map((all) => [Math.min(...all), Math.max(...all)]);
  const sampled = points.filter((_, n) => n % Math.ceil(points.length / 25) === 0);
  const gaps = sampled.map((one) => Math.min(...points.map((other) => Math.hypot(one.east - other.east, one.north - other.north) || Infinity)));
  const gap = gaps.sort((a, b) => a - b)[gaps.length >> 1];
  const usual = Number.isFinite(gap) ? gap : 10;
  return {
    isTrue: isTrue && groups.length > 1,
    points,
    gap: usual,
    centre: ranges.map(([low, high]) => (low + high) / 2),
    size: ranges.map(([low, high]) => Math.max(high - low, usual)),
  };
}

function drawScaleBar(pen, colour, scale, width, height) {
  const metres = 10 ** Math.floor(Math.log10(width / 3 / scale));
  pen.fillStyle = colour("ink");
  pen.fillRect(8, height - 10, metres * scale, 2);
  pen.textAlign = "left";
  pen.fillText(`${metres} m`, 14 + metres * scale, height - 9);
  pen.fillText("↑ N", 8, 12);
}
