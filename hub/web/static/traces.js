// Scrolling traces on a canvas. All rows share one scale, so their sizes can be compared.

import { penOf } from "./dom.js";
import { floats } from "./feed.js";
import { clock } from "./format.js";

const LEAST_LABEL_WIDTH_PX = 56; // fits the usual labels, so that the traces do not shift
const AXIS_HEIGHT_PX = 22; // one line of text
const TICK_SPACING_PX = 90; // the width of a clock time, with room around it

/** A scalar, such as `p.P`, goes by its product alone. */
function labelOf(name, names) {
  const [product, component] = name.split(".");
  const isScalar = !"ENZ".includes(component) && names.filter((other) => other.startsWith(`${product}.`)).length === 1;
  return isScalar ? product : `${product} ${component}`;
}

export class TraceView {
  constructor(canvas) {
    this.canvas = canvas;
    this.reset(10);
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  reset(spanSeconds) {
    this.spanMs = spanSeconds * 1000;
    this.stretches = [];
    this.draw();
  }

  add(stretches) {
    for (const { start_ns, end_ns, traces } of stretches) {
      const [startMs, endMs] = [start_ns / 1e6, end_ns / 1e6];
      // What is sent again replaces what was there.
      this.stretches = this.stretches.filter(
        (old) => old.endMs <= startMs + 0.01 && old.endMs > endMs - this.spanMs,
      );
      const rows = new Map(Object.entries(traces).map(([name, data]) => [name, floats(data)]));
      this.stretches.push({ startMs, endMs, rows });
    }
    this.draw();
  }

  /** A row's middle and its furthest reach from there. Raw channels may carry an offset. */
  measure(name) {
    let [sum, count, low, high] = [0, 0, Infinity, -Infinity];
    for (const { rows } of this.stretches) {
      for (const value of rows.get(name) ?? []) {
        if (!Number.isFinite(value)) continue;
        [sum, count] = [sum + value, count + 1];
        [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
    }
    const middle = count && name.startsWith("raw.") ? sum / count : 0;
    return { name, count, middle, reach: count ? Math.max(high - middle, middle - low) : 0 };
  }

  /** The node's keys, such as `up.Z`, in its order, for as long as they are on the screen. */
  get names() {
    return [...new Set(this.stretches.flatMap(({ rows }) => [...rows.keys()]))];
  }

  draw() {
    const names = this.names;
    this.canvas.style.setProperty("--rows", names.length);
    const { pen, width, height, colour } = penOf(this.canvas);
    const labels = names.map((name) => labelOf(name, names));
    this.left = Math.max(LEAST_LABEL_WIDTH_PX, ...labels.map((label) => pen.measureText(`${label}  `).width));
    if (width <= this.left) return;
    const rows = names.map((name) => this.measure(name));
    this.reach = Math.max(0, ...rows.map((row) => row.reach));
    const rowHeight = (height - AXIS_HEIGHT_PX) / rows.length;
    const endMs = this.stretches.at(-1)?.endMs;
    const x = (timeMs) => width - ((endMs - timeMs) / this.spanMs) * (width - this.left);
    if (endMs !== undefined) this.drawAxis(pen, colour, x, endMs);

    rows.forEach(({ name, count, middle }, number) => {
      const centre = (number + 0.5) * rowHeight;
      pen.fillStyle = pen.strokeStyle = colour(`trace-${name.split(".")[0]}`) || colour("trace");
      pen.textAlign = "left";
      pen.fillText(labels[number], 0, centre);
      if (count) {
        const scale = rowHeight / 2 / (this.reach || 1);
        this.drawRow(pen, name, x, (value) => centre - (value - middle) * scale);
      } else {
        pen.fillStyle = colour("quiet");
        pen.fillText("no data", this.left + 8, centre);
      }
    });
  }

  drawAxis(pen, colour, x, endMs) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const leastMs = (this.spanMs * TICK_SPACING_PX) / (width - this.left);
    const stepMs = [1, 2, 5, 10, 20, 30].map((s) => s * 1000).find((ms) => ms >= leastMs) ?? 60000;
    pen.textAlign = "center";
    for (let ms = Math.floor(endMs / stepMs) * stepMs; x(ms) >= this.left; ms -= stepMs) {
      pen.fillStyle = colour("line");
      pen.fillRect(Math.round(x(ms)), 0, 1, height - AXIS_HEIGHT_PX);
      pen.fillStyle = colour("quiet");
      if (x(ms) < width - 32) pen.fillText(clock(ms), x(ms), height - AXIS_HEIGHT_PX / 2);
    }
  }

  drawRow(pen, name, x, y) {
    pen.beginPath();
    let penDownUntilMs = NaN;
    for (const { startMs, endMs, rows } of this.stretches) {
      const pairs = rows.get(name) ?? [];
      let joined = Math.abs(startMs - penDownUntilMs) < 0.01;
      for (let n = 0; n < pairs.length; n += 2) {
        const across = x(startMs + ((endMs - startMs) * n) / pairs.length);
        const visible = across >= this.left && Number.isFinite(pairs[n]);
        if (visible) {
          const falling = pairs[n + 2] < pairs[n];
          pen[joined ? "lineTo" : "moveTo"](across, y(pairs[falling ? n + 1 : n]));
          pen.lineTo(across, y(pairs[falling ? n : n + 1]));
        }
        joined = visible;
      }
      penDownUntilMs = joined && pairs.length ? endMs : NaN;
    }
    pen.stroke();
  }
}
