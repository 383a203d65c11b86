// The shots, and one shot's gathers before and after, side by side.

import { card, element, fill, link, quiet, refill, select, table } from "./dom.js";
import { ask } from "./feed.js";
import { stamp } from "./format.js";
import { GatherView } from "./gather.js";

const PAGE = 100; // shots in a full answer of the hub; fewer means the last page
const GREENS = "greens-z"; // the hub makes this one itself; the nodes name all the others
const ORIGINS = { given: "time-break", detected: "first trigger" };
let chosenTrace; // until the viewer chooses, each shot shows the best that it has

export function shotsPage({ id }) {
  const [list, said] = [element("div", { class: "wide" }), element("p", { role: "alert" })];
  const older = element("button", { hidden: true, onclick: () => load(shots.at(-1)) }, "Older");
  const viewer = shotViewer();
  let [shots, newest] = [[], undefined];

  async function load(oldest) {
    const before = oldest ? `?before=${new Date(oldest.time_ns / 1e6 - 1).toISOString()}` : "";
    const page = await ask(`shots${before}`).catch(() => null);
    if (!page) return;
    shots = oldest ? [...shots, ...page.shots] : page.shots;
    older.hidden = page.shots.length < PAGE;
    const rows = shots.map((shot) => [
      element("a", { href: link(["shots", shot.id]) }, `Shot ${shot.id}`),
      stamp(shot.time_ns, true),
      ORIGINS[shot.origin],
      element("td", { class: "prose" }, shot.name),
    ]);
    fill(list, rows.length ? table(["Shot", "Time, UTC", "From", "Name"], rows) : quiet("No shot so far."));
  }

  function give(path, body, success) {
    ask(path, body).then(
      (answer) => (fill(said, success(answer)), load()),
      (problem) => fill(said, element("span", { class: "error" }, problem.message)),
    );
  }

  const file = element("input", { type: "file", accept: ".csv,.txt,.tsv" });
  file.onchange = async () => {
    if (!file.files.length) return;
    give("shots/log", await file.files[0].arrayBuffer(), (answer) => `Took ${answer.shots.length} shots.`);
    file.value = "";
  };
  const mark = element("button", { onclick: () => give("shots", "{}", (shot) => `Marked shot ${shot.id}.`) }, "Mark a shot now");
  const controls = element("div", { class: "row" }, mark, element("label", {}, "Shot log ", file));
  if (id) viewer.show(id);
  return {
    root: element("div", { class: "stack" }, viewer.root, card("Shots", controls, said, list, older)),
    close: viewer.close,
    overview({ last_shot }) {
      if (JSON.stringify(last_shot) === newest) return;
      newest = JSON.stringify(last_shot);
      if (shots.length <= PAGE) load();
      if (!id && last_shot) viewer.follow(last_shot.id);
    },
  };
}

function labelOf(trace) {
  const [product, component = ""] = trace.split("-");
  return `${trace === GREENS ? "Green's theorem" : product} ${component.toUpperCase()}`.trim();
}

/** What the trace was made from, along the same axis, or the vertical for a trace that has none. */
function recordedBeside(trace) {
  return `${trace.startsWith("steep-") ? "sum" : "total"}-${trace.match(/-([enz])$/)?.[1] ?? "z"}`;
}

/** It keeps the last gather on the screen until the next one has come. */
function shotViewer() {
  const [title, facts] = [element("h2"), quiet()];
  const views = [new GatherView("raw"), new GatherView("up")];
  const choice = select("Separated product", {}, () => ((chosenTrace = choice.value), show(wanted)));
  const root = element(
    "section",
    { "aria-label": "Gather", hidden: true },
    element("div", { class: "row" }, title, choice),
    facts,
    element("div", { class: "columns" }, views.map((view) => view.root)),
  );
  let wanted, timer;

  /** The choice stays on offer where a shot lacks it, so that it lasts from shot to shot. */
  function offer(traces) {
    const shown = chosenTrace ?? (traces.includes("up-z") && !traces.includes("steep-z") ? "up-z" : "steep-z");
    const names = new Set([...traces.filter((name) => !name.startsWith("total-")), GREENS, shown]);
    refill(choice, [...names], (all) => all.map((value) => element("option", { value }, labelOf(value))));
    choice.value = shown;
  }

  offer([]);

  async function show(id) {
    clearTimeout(timer);
    wanted = id;
    let shot, names, gathers;
    try {
      shot = await ask(`shots/${id}`);
      const { traces } = await ask(`shots/${id}/traces.json`);
      if (wanted === id) offer(traces);
      names = [recordedBeside(choice.value), choice.value];
      gathers = await Promise.all(names.map((name) => ask(`shots/${id}/${name}`)));
    } catch (problem) {
      root.hidden = false;
      views.forEach((view) => view.show(null, ""));
      return fill(facts, problem.message);
    }
    if (wanted !== id) return;
    if (shot.missing.length) timer = setTimeout(() => show(id), 1000);
    if (!root.hidden && !gathers[0] && shot.missing.length) return;
    root.hidden = false;
    fill(title, `Shot ${id} ${shot.name}`);
    const waiting = shot.missing.length ? ` Waiting for ${shot.missing.length} of the groups.` : "";
    const caveat = names[1].startsWith("steep-") ? " Signal to noise counts ground roll as signal." : "";
    fill(facts, `Time zero is the ${ORIGINS[shot.origin]}, ${stamp(shot.time_ns, true)} UTC. Each trace has its own scale.${caveat}${waiting} ${gathers[1]?.remarks.join(". ") ?? ""}`);
    const labels = [`Before: ${labelOf(names[0])}`, `After: ${labelOf(names[1])}`];
    views.forEach((view, n) => view.show(gathers[n], labels[n], `/api/shots/${id}/${names[n]}.sgy`));
  }

  /** The newest shot's traces are still on their way, so an empty page starts with the one before. */
  async function follow(id) {
    const before = wanted === undefined && (await ask("shots").catch(() => null))?.shots[1];
    if (before) await show(before.id);
    if (wanted !== null) show(id);
  }

  return { root, show, follow, close: () => (clearTimeout(timer), (wanted = null)) };
}
