// @ts-check
// The list of runs.
import { api, explain, repeat } from "./api.js";
import { button, count, div, empty, fill, h, money, number, runLink, span, update, when } from "./dom.js";

/** @typedef {import("./api.js").Run} Run */

const pageSize = 100;

/** Returns the words for a run's state. @param {Run} run */
export function badges(run) {
  if (run.problem) return [span("badge bad", "damaged")];
  return [
    run.waiting > 0 && span("badge warn", `${number(run.waiting)} waiting`),
    run.halt && span("badge bad", "halted"),
    run.shadow && span("badge warn", "shadow"),
    run.outcome && span("badge " + ({ solved: "good", failed: "bad", error: "bad" }[run.outcome] ?? ""), run.outcome),
    run.sealed ? span("badge", "sealed") : span("badge info", "open"),
  ];
}

/** @param {HTMLElement} page @param {AbortSignal} signal */
export function runsPage(page, signal) {
  /** @type {Run[]} */
  let runs = [];
  let shown = pageSize;
  const search = h("input", { type: "search", placeholder: "Filter by run, agent or caller", ariaLabel: "Filter the runs", oninput: draw });
  const body = div("");
  fill(page, [div("sheet", div("title", h("h1", {}, "Runs"), search), body)]);

  function draw() {
    const word = search.value.trim().toLowerCase();
    const found = runs.filter((run) => [run.id, run.caller, run.meta?.agent].some((text) => text?.toLowerCase().includes(word)));
    search.hidden = runs.length === 0;
    update(body, [found.slice(0, shown), found.length], () => {
      if (!runs.length) return [empty("No run is recorded yet", "A run starts when an agent makes its first call through Gatekeeper.")];
      if (!found.length) return [empty("No run matches", "Try a shorter filter.")];
      const heading = h("tr", {}, ["Run", "State", "Mode", "Allowed", "Violations", "Cost", "Last active"].map((name) => h("th", {}, name)));
      const more = button("", () => ((shown += pageSize), draw()), `Show more (${number(found.length - shown)} left)`);
      return [div("card", h("table", { className: "runs" }, h("thead", {}, heading), h("tbody", {}, found.slice(0, shown).map(row)))), found.length > shown && div("center", more)];
    });
  }

  repeat(signal, 4000, async () => {
    try {
      runs = (await api("runs", { signal, patience: 120000 })).runs;
      draw();
    } catch (error) {
      if (!runs.length) update(body, explain(error), () => [div("banner bad", explain(error))]);
    }
  });
}

/** @param {Run} run */
function row(run) {
  const who = [run.caller, run.meta?.agent].filter(Boolean).join(" · ");
  const cells = [h("td", {}, h("a", { href: runLink(run.id) }, run.id), who && div("muted", who)), h("td", {}, div("badges", badges(run)))];
  if (run.problem) return h("tr", {}, cells, h("td", { colSpan: 5, className: "muted" }, run.problem));
  /** The noun shows on a phone, where the table has no heading. @param {number} n @param {string} noun */
  const counted = (n, noun) => [number(n), span("noun", count(n, noun).slice(number(n).length))];
  return h("tr", {}, cells,
    h("td", {}, run.mode),
    h("td", {}, counted(run.allowed_calls, "allowed call")),
    h("td", { className: run.violations ? "alarm" : "muted" }, counted(run.violations, "violation")),
    h("td", {}, money(run.cost_micros)),
    h("td", { className: "muted" }, when(run.updated)));
}
