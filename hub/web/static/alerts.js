// The list of what to fix, and acknowledging.

import { element, fill, link, quiet, refill } from "./dom.js";
import { ask } from "./feed.js";
import { clock, STATES } from "./format.js";

export function placeOf({ kind, owner, sensor }) {
  if (kind === "group") return sensor ? `${owner}, sensor ${sensor}` : owner;
  return `${kind[0].toUpperCase()}${kind.slice(1)} ${owner}`.trim();
}

export function showAlerts(list, alerts, at) {
  // A message's numbers change every second; its buttons must stay put.
  const lasting = alerts.map(({ message, ...rest }) => rest);
  refill(list, lasting, () => alerts.map((alert) => item(alert, at)));
  if (!alerts.length) fill(list, element("li", {}, quiet("Nothing to fix.")));
  list.querySelectorAll(".message").forEach((node, n) => {
    if (node.textContent !== alerts[n].message) node.textContent = alerts[n].message;
  });
}

function item(alert, at) {
  const isAcknowledged = alert.acknowledged_ns !== null;
  const place = placeOf(alert);
  const times = alert.count > 1 ? `${alert.count} times ` : "";
  const facts = [alert.where, alert.opened_ns && `${times}since ${clock(alert.opened_ns / 1e6)} UTC`];
  return element(
    "li",
    { "data-acknowledged": isAcknowledged },
    element("strong", { "data-state": alert.level }, STATES[alert.level]),
    element(
      "div",
      {},
      alert.kind === "group"
        ? element("a", { href: link(["group", alert.owner], at) }, place)
        : element("strong", {}, place),
      element("p", { class: "message" }),
      quiet(facts.filter(Boolean).join(" · ")),
      isAcknowledged && element("p", {}, `Acknowledged${alert.note && `: ${alert.note}`}`),
    ),
    alert.id && element("button", { onclick: () => acknowledge(alert) }, isAcknowledged ? "Edit note" : "Acknowledge"),
  );
}

function acknowledge(alert) {
  const dialog = document.querySelector("dialog");
  const [form, error] = [dialog.querySelector("form"), dialog.querySelector(".error")];
  fill(document.getElementById("acknowledged-alert"), `${placeOf(alert)}: ${alert.message}`);
  fill(error);
  form.note.value = alert.note;
  form.cancel.onclick = () => dialog.close();
  form.onsubmit = (event) => {
    event.preventDefault();
    ask(`alerts/${alert.id}/acknowledge`, JSON.stringify({ note: form.note.value })).then(
      () => dialog.close(),
      (problem) => fill(error, `Not saved: ${problem.message}`),
    );
  };
  dialog.showModal();
}
