// @ts-check
// The list of runs.
import { count, div, empty, fill, h, money, number, runLink, span, when } from "./dom.js";
import { chips, choiceFilter, folderName, listView, projectFilter, textFilter, timeFilter } from "./list.js";
import { params } from "./place.js";

/**
 * @typedef {{id: string, problem?: string, project?: string, branch?: string, agent?: string, caller?: string, task_name?: string,
 *   prompt?: string, updated: string, mode: string, shadow: boolean, sealed: boolean, halted: boolean, outcome?: string,
 *   allowed_calls: number, cost_micros: number, violations: number, waiting: number}} Row
 */

/** Returns the words for a run's state.
 * @param {{waiting: number, shadow: boolean, sealed: boolean, outcome?: string}} run @param {boolean} halted @param {boolean} damaged */
export function badges(run, halted, damaged) {
  if (damaged) return [span("badge bad", "damaged")];
  return [
    run.waiting > 0 && span("badge warn", `${number(run.waiting)} waiting`),
    halted && span("badge bad", "halted"),
    run.shadow && span("badge warn", "shadow"),
    run.outcome && span("badge " + ({ solved: "good", failed: "bad", error: "bad" }[run.outcome] ?? ""), run.outcome),
    run.sealed ? span("badge", "sealed") : span("badge info", "open"),
  ];
}

/** Returns a banner that links to the runs that cannot be trusted. @param {{run: string, problem: string}[]} damaged @param {string} effect */
export function damageBanner(damaged, effect) {
  const most = 5;
  const links = damaged.slice(0, most).flatMap((d) => [" ", h("a", { href: runLink(d.run), title: d.problem }, d.run)]);
  return damaged.length > 0 && div("banner bad", `${count(damaged.length, "damaged run")}, ${effect}:`, links, damaged.length > most && " …");
}

/** @param {HTMLElement} page @param {AbortSignal} signal */
export function runsPage(page, signal) {
  const { element, change } = listView({ route: "search/runs", noun: "run", rowsOf: (found) => found.runs, keyOf: (/** @type {Row} */ run) => run.id, draw, live: () => true }, signal);
  const states = [["", "Any state"], ["open", "Open"], ["sealed", "Sealed"], ["halted", "Halted"], ["damaged", "Damaged"]];
  fill(page, [div("sheet", h("h1", {}, "Runs"),
    div("search", textFilter("grep", "Search runs and their calls", change, signal), projectFilter(change, signal), timeFilter(change), choiceFilter("state", states, change),
      choiceFilter("violations", [["", "Violations or not"], ["1", "With violations"]], change), chips(["caller", "task", "tool", "rule", "verdict", "until"], change)),
    element)]);
}

/** @param {Row[]} runs @param {{unread: {run: string, problem: string}[]}} page */
function draw(runs, page) {
  const banner = damageBanner(page.unread, "of which nothing can be read");
  if (!runs.length && (params().size || banner)) return [banner, empty("No run matches", "Try fewer filters.")];
  if (!runs.length) return [empty("No run is recorded yet", "A run starts when an agent makes its first call through Gatekeeper.")];
  const heading = h("tr", {}, ["Run", "State", "Mode", "Allowed", "Violations", "Cost", "Last active"].map((name) => h("th", {}, name)));
  return [banner, div("card", h("table", { className: "runs" }, h("thead", {}, heading), h("tbody", {}, runs.map(row))))];
}

/** @param {Row} run */
function row(run) {
  const title = run.task_name || run.prompt;
  const about = [folderName(run.project ?? ""), run.branch, run.agent, run.caller, title && run.id].filter(Boolean).join(" · ");
  /** The noun shows on a phone, where the table has no heading. @param {number} n @param {string} noun */
  const counted = (n, noun) => [number(n), span("noun", count(n, noun).slice(number(n).length))];
  return h("tr", {},
    h("td", {}, h("a", { href: runLink(run.id) }, title || run.id), about && h("div", { className: "muted", title: run.project ?? "" }, about)),
    h("td", { title: run.problem ?? "" }, div("badges", badges(run, run.halted, Boolean(run.problem)))),
    h("td", {}, run.mode),
    h("td", {}, counted(run.allowed_calls, "allowed call")),
    h("td", { className: run.violations ? "alarm" : "muted" }, counted(run.violations, "violation")),
    h("td", {}, money(run.cost_micros)),
    h("td", { className: "muted" }, when(run.updated)));
}
