// Scrolling traces on a canvas. All rows share one scale, so their sizes can be compared.

import { penOf } from "./dom.js";
import { floats } from "./feed.js";
import { clock } from "./format.js";

const ROWS = ["raw.E", "raw.N", "raw.Z", "up.E", "up.N", "up.Z", "p.P", "s.E", "s.N", "s.Z"];
const LABEL_WIDTH = 56;
const AXIS_HEIGHT = 22;
const TICK_SPACING = 90;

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
    const middle = count && name.startsWith("raw") ? sum / count : 0;
    return { name, count, middle, reach: count ? Math.max(high - middle, middle - low) : 0 };
  }

  draw() {
    const { pen, width, height, colour } = penOf(this.canvas);
    if (width <= LABEL_WIDTH) return;
    const rows = ROWS.map((name) => this.measure(name));
    this.reach = Math.max(...rows.map((row) => row.reach));
    const rowHeight = (height - AXIS_HEIGHT) / ROWS.length;
    const endMs = this.stretches.at(-1)?.endMs;
    const x = (timeMs) => width - ((endMs - timeMs) / this.spanMs) * (width - LABEL_WIDTH);
    if (endMs !== undefined) this.drawAxis(pen, colour, x, endMs);

    rows.forEach(({ name, count, middle }, number) => {
      const centre = (number + 0.5) * rowHeight;
      const [product, component] = name.split(".");
      pen.fillStyle = pen.strokeStyle = colour(product);
      pen.textAlign = "left";
      pen.fillText(product === "p" ? "p" : `${product} ${component}`, 0, centre);
      if (count) {
        const scale = rowHeight / 2 / (this.reach || 1);
        this.drawRow(pen, name, x, (value) => centre - (value - middle) * scale);
      } else {
        pen.fillStyle = colour("quiet");
        pen.fillText("no data", LABEL_WIDTH + 8, centre);
      }
    });
  }

  drawAxis(pen, colour, x, endMs) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const leastMs = (this.spanMs * TICK_SPACING) / (width - LABEL_WIDTH);
    const stepMs = [1, 2, 5, 10, 20, 30].map((s) => s * 1000).find((ms) => ms >= leastMs) ?? 60000;
    pen.textAlign = "center";
    for (let ms = Math.floor(endMs / stepMs) * stepMs; x(ms) >= LABEL_WIDTH; ms -= stepMs) {
      pen.fillStyle = colour("line");
      pen.fillRect(Math.round(x(ms)), 0, 1, height - AXIS_HEIGHT);
      pen.fillStyle = colour("quiet");
      if (x(ms) < width - 32) pen.fillText(clock(ms), x(ms), height - AXIS_HEIGHT / 2);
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
        const visible = across >= LABEL_WIDTH && Number.isFinite(pairs[n]);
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
