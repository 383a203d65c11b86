// A small chart in SVG: lines, dots, and bands or bars of uncertainty.

import { element, fill, quiet } from "./dom.js";

// SVG units; the margins hold the labels
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [400, 220, 46, 22, 10, 38];

function axis(values, { log, range, steps = [1, 2, 5, 10] }, from, to) {
  const warp = log ? Math.log10 : (value) => value;
  let [low, high] = (range ?? [Math.min(...values), Math.max(...values)]).map(warp);
  const pad = range ? 0 : 0.06 * (high - low) || 0.05 * Math.abs(high) || 1;
  [low, high] = [low - pad, high + pad];
  const ticks = [];
  if (log) {
    for (let decade = Math.floor(low); decade <= high; decade++) {
      ticks.push(...(high - low > 3 ? [1] : [1, 2, 5]).map((digit) => digit * 10 ** decade));
    }
  } else {
    const decade = steps.length > 4 ? 1 : 10 ** Math.floor(Math.log10((high - low) / 5));
    const step = decade * (steps.find((one) => one * decade >= (high - low) / 5) ?? steps.at(-1));
    for (let n = Math.ceil(low / step); n * step <= high && ticks.length < 12; n++) ticks.push(n * step);
  }
  const place = (value) => from + ((to - from) * (warp(value) - low)) / (high - low);
  return { place, ticks: ticks.filter((tick) => warp(tick) >= low && warp(tick) <= high) };
}

/** A series has `points` of [x, y, sigma], a `style` (line or dots), a `tone`, and may have a `name`. */
export function drawChart(node, { series, x, y, empty }) {
  series = series.map((one) => ({ ...one, points: one.points.filter((point) => Number.isFinite(point[1])) }));
  const points = series.flatMap((one) => one.points);
  if (!points.length) return fill(node, quiet(empty));
  const across = axis(points.map((point) => point[0]), x, LEFT, WIDTH - RIGHT);
  const extremes = points.flatMap(([, value, sigma]) => [value - (sigma ?? 0), value + (sigma ?? 0)]);
  const upward = axis(extremes, y, HEIGHT - BOTTOM, TOP);
  const plain = (value) => `${Number(value.toPrecision(6))}`;
  const picture = element(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${y.label} against ${x.label}` },
    across.ticks.flatMap((tick) => [
      element("path", { class: "grid", d: `M${across.place(tick)} ${TOP}V${HEIGHT - BOTTOM}` }),
      element("text", { x: across.place(tick), y: HEIGHT - BOTTOM + 15 }, (x.format ?? plain)(tick)),
    ]),
    upward.ticks.flatMap((tick) => [
      element("path", { class: "grid", d: `M${LEFT} ${upward.place(tick)}H${WIDTH - RIGHT}` }),
      element("text", { class: "end", x: LEFT - 5, y: upward.place(tick) + 4 }, plain(tick)),
    ]),
    element("text", { x: (LEFT + WIDTH) / 2, y: HEIGHT - 4 }, x.label),
    series.map((one) => marks(one, across.place, upward.place)),
  );
  const named = series.filter((one) => one.name && one.points.length);
  const legend = named.map(({ name, tone }) => element("span", { class: tone }, name));
  fill(node, element("p", { class: "legend" }, element("span", { class: "quiet" }, y.label), legend), picture);
}

function marks({ points, style, tone }, across, upward) {
  const at = ([x, value, sigma], n = 0) => `${across(x).toFixed(1)} ${upward(value + n * (sigma ?? 0)).toFixed(1)}`;
  const group = element("g", { class: tone });
  if (!points.length) return group;
  if (style === "dots") {
    const dot = ([x, value]) =>
      tone === "s"
        ? element("rect", { x: across(x) - 3, y: upward(value) - 3, width: 6, height: 6 })
        : element("circle", { cx: across(x), cy: upward(value), r: 3 });
    const bars = points.map((point) => `M${at(point, -1)}L${at(point, 1)}`).join("");
    fill(group, element("path", { class: "line", d: bars }), points.map(dot));
  } else {
    const outline = [...points.map((point) => at(point, 1)), ...points.toReversed().map((point) => at(point, -1))];
    const line = element("path", { class: "line", d: `M${points.map((point) => at(point)).join("L")}` });
    fill(group, element("path", { class: "band", d: `M${outline.join("L")}Z` }), line);
  }
  return group;
}
