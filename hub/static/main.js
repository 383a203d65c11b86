// The page: a list of groups, and the flags and traces of the chosen one.
// Names and messages go in as textContent only.

import { openFeed } from "./feed.js";
import { duration, speed, velocity } from "./format.js";
import { TraceView } from "./traces.js";

const STATES = {
  ok: "✓ OK",
  fault: "✕ Fault",
  stale: "! Stale",
  waiting: "… Waiting",
  finished: "■ Finished",
};

const byId = (id) => document.getElementById(id);

function element(tag, className = "", textContent = "") {
  return Object.assign(document.createElement(tag), { className, textContent });
}

const site = await (await fetch("/api/site")).json();
const view = new TraceView(byId("traces"));
const cards = new Map(site.groups.map((group) => [group.id, addCard(group)]));
let standings = {};
let connected = false;
let chosen;

function addCard(group) {
  const [button, state, detail] = [element("button"), element("span", "state"), element("span", "quiet")];
  button.append(element("strong", "", group.id), state, detail);
  button.onclick = () => choose(group);
  byId("groups").appendChild(element("li")).append(button);
  return { button, state, detail };
}

function choose(group) {
  chosen = group;
  history.replaceState(null, "", `#${encodeURIComponent(group.id)}`);
  for (const [id, { button }] of cards) button.setAttribute("aria-current", id === group.id);
  byId("group-name").textContent = `Group ${group.id}`;
  byId("trace-caption").textContent = "Waiting for traces.";
  view.reset(group.span_s);
  feed.watch(group.id);
  showChosen();
}

function showGroups() {
  const connection = byId("connection");
  connection.textContent = connected ? "✓ Hub connected" : "! No contact with the hub";
  connection.dataset.state = connected ? "ok" : "stale";
  for (const [id, standing] of Object.entries(standings)) {
    const card = cards.get(id);
    if (!card) return location.reload(); // the hub came back with another site
    const state = connected ? standing.state : "stale";
    const facts = [`${duration(standing.processed_s)} processed`];
    if (standing.flags.length) facts.push(`${standing.flags.length} to fix`);
    if (connected && state === "stale") facts.push(`silent for ${duration(standing.age_s)}`);
    card.state.textContent = STATES[state];
    card.state.dataset.state = state;
    card.detail.textContent = facts.join(" · ");
  }
  showChosen();
}

function showChosen() {
  const standing = standings[chosen.id];
  const facts = [`${chosen.sensors} sensors`, `${chosen.band.join(" to ")} Hz`];
  if (standing) facts.push(velocity("Vp", standing.vp), velocity("Vs", standing.vs));
  if (standing?.filter) {
    facts.push(`filter ${standing.filter}`, `latency ${standing.latency_s.toFixed(1)} s`);
  }
  byId("group-facts").textContent = facts.join(" · ");
  const flags = standing?.flags ?? [];
  byId("flags").replaceChildren(
    ...flags.map((flag) => element("li", "", `✕ ${flag.sensor ?? "Whole group"}: ${flag.message}`)),
  );
}

function showTraces({ group, stretches }) {
  if (group !== chosen.id) return;
  view.add(stretches);
  byId("trace-caption").textContent =
    `Raw is sensor ${stretches.at(-1).raw_sensor}, unfiltered. ` +
    `Every row spans ± ${speed(view.reach)}, by the site file's gains. Times are UTC.`;
}

const feed = openFeed({
  onOpen: () => feed.watch(chosen.id),
  onLost() {
    connected = false;
    showGroups();
  },
  onMessage(message) {
    if (message.type === "traces") showTraces(message);
    if (message.type === "groups") {
      [standings, connected] = [message.groups, true];
      showGroups();
      byId("alarms").replaceChildren(
        ...message.alarms.map((alarm) => element("li", "", `✕ ${alarm.of}: ${alarm.message}`)),
      );
    }
  },
});

document.title = `${site.name} · gradnode`;
byId("site-name").textContent = site.name;
byId("origin").hidden = !site.simulated && !site.replayed;
byId("origin").textContent = site.simulated ? "Simulated data" : "Replay of files";
choose(site.groups.find((g) => `#${encodeURIComponent(g.id)}` === location.hash) ?? site.groups[0]);
