// The frame: the verdict, which every page shows, and the choice of page.

import { fill, quiet } from "./dom.js";
import { ask, openFeed } from "./feed.js";
import { groupPage } from "./group.js";
import { historyPage } from "./history.js";
import { overviewPage, VERDICT_SIGNS } from "./overview.js";
import { shotsPage } from "./shots.js";

const PAGES = { "": overviewPage, group: groupPage, shots: shotsPage, history: historyPage };
const LOST = { state: "lost", title: "No contact with the hub", detail: "This page is stale." };

const site = await ask("site");
let page;
let overview;

function showVerdict({ state, title, detail }) {
  const bar = document.getElementById("verdict");
  const texts = [`${VERDICT_SIGNS[state]} ${title}`, detail];
  texts.forEach((text, n) => bar.children[n].textContent !== text && (bar.children[n].textContent = text));
  bar.dataset.verdict = state;
  document.body.classList.toggle("stale", state === "lost");
  document.title = `${texts[0]} · ${site.name}`;
}

function navigate() {
  const [path, query] = location.hash.slice(2).split("?");
  const [name, id] = path.split("/");
  const at = new URLSearchParams(query).get("at");
  page?.close?.();
  try {
    page = PAGES[name]({ site, id: id && decodeURIComponent(id), at });
  } catch {
    page = { root: quiet("There is no such page.") };
  }
  fill(document.querySelector("main"), page.root);
  for (const link of document.querySelectorAll("nav a")) {
    link.setAttribute("aria-current", link.hash === `#/${name}` && "page");
  }
  scrollTo(0, 0);
  feed.watch(page.watch ?? null);
  if (overview) page.overview?.(overview);
}

const feed = openFeed({
  async onOpen() {
    feed.watch(page.watch ?? null);
    // The hub may have come back with another site.
    if (overview && JSON.stringify(await ask("site")) !== JSON.stringify(site)) location.reload();
  },
  onLost: () => showVerdict(LOST),
  onMessage(message) {
    if (message.type === "overview") showVerdict((overview = message).verdict);
    page[message.type]?.(message);
  },
});

document.getElementById("site-name").textContent = site.name;
document.getElementById("origin").hidden = !site.simulated && !site.replayed;
document.getElementById("origin").textContent = site.simulated ? "Simulated data" : "Replay";
addEventListener("hashchange", navigate);
navigate();
