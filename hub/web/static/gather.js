// A gather as wiggles, with time running down and each trace's signal to noise under it.

import { element, fill, penOf } from "./dom.js";
import { floats } from "./feed.js";

const [LEFT, TOP, BOTTOM] = [44, 22, 24]; // pixels, for the times, the groups and the dB
const LABEL_SPACING_PX = 46; // the width of a short group id

export class GatherView {
  constructor(tone) {
    this.tone = tone;
    this.heading = element("p", { class: "row" });
    this.canvas = element("canvas", { class: "gather", role: "img" });
    this.root = element("div", {}, this.heading, this.canvas);
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  show(gather, label, address) {
    this.gather = gather;
    this.canvas.setAttribute("aria-label", label);
    const ratio = gather?.median_snr_db;
    fill(
      this.heading,
      element("strong", {}, label),
      gather ? Number.isFinite(ratio) && element("span", {}, `signal to noise ${Math.round(ratio)} dB`) : "no data",
      gather && element("a", { href: address, download: "" }, "SEG-Y"),
    );
    this.draw();
  }

  draw() {
    const { pen, width, height, colour } = penOf(this.canvas);
    if (!this.gather || !width) return;
    const { groups, start_s, interval_s, snr_db } = this.gather;
    const samples = floats(this.gather.samples);
    const [count, spacing] = [samples.length / groups.length, (width - LEFT) / groups.length];
    const y = (n) => TOP + ((height - TOP - BOTTOM) * n) / count;
    const stepS = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20].find((step) => (count * interval_s) / step < 9);
    pen.textAlign = "right";
    for (let n = Math.ceil(start_s / stepS); n * stepS <= start_s + count * interval_s; n++) {
      const level = y((n * stepS - start_s) / interval_s);
      pen.fillStyle = colour("line");
      pen.fillRect(LEFT, Math.round(level), width, 1);
      pen.fillStyle = colour("quiet");
      pen.fillText(`${Number((n * stepS).toFixed(2))} s`, LEFT - 5, level);
    }
    pen.fillText("dB", LEFT - 5, height - 8);
    pen.textAlign = "center";
    groups.forEach((id, trace) => {
      const [x, row] = [LEFT + (trace + 0.5) * spacing, samples.subarray(trace * count, (trace + 1) * count)];
      if (trace % Math.ceil(LABEL_SPACING_PX / spacing) === 0) {
        pen.fillStyle = colour("quiet");
        pen.fillText(id, x, 8, Math.max(spacing, LABEL_SPACING_PX) - 4);
        pen.fillText(snr_db[trace] === null ? "–" : Math.round(snr_db[trace]), x, height - 8);
      }
      const reach = row.reduce((most, value) => (Math.abs(value) > most ? Math.abs(value) : most), 0);
      const gain = Math.min(60, Math.max(2, (groups.length > 12 ? 1 : 0.48) * spacing)) / reach;
      pen.strokeStyle = colour(this.tone);
      pen.beginPath();
      row.forEach((value, n) => Number.isFinite(value) && pen[Number.isFinite(row[n - 1]) ? "lineTo" : "moveTo"](x + gain * value, y(n)));
      pen.stroke();
    });
  }
}
