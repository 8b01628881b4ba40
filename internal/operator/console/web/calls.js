// @ts-check
// The search over the calls of all runs.
import { keepMore, openable, verdictBadge } from "./call.js";
import { count, div, empty, fill, h, span, toolName, when } from "./dom.js";
import { chips, choiceFilter, folderName, listView, projectFilter, textFilter, timeFilter } from "./list.js";
import { params } from "./place.js";
import { damageBanner } from "./runs.js";

/** @typedef {import("./call.js").Call} Call */

/** @param {HTMLElement} page @param {AbortSignal} signal */
export function callsPage(page, signal) {
  const { element, change } = listView({
    route: "search/calls", noun: "call", rowsOf: (found) => found.calls, keyOf: (/** @type {Call} */ call) => `${call.seq}.${call.run}`,
    draw: (calls, found) => draw(calls, found, signal), live: () => false,
  }, signal);
  const verdicts = [["", "Any verdict"], ["deny", "Denied"], ["allow", "Allowed"], ["confirmed", "Approved"], ["pending", "Pending"], ["abandoned", "Abandoned"]];
  fill(page, [div("sheet", h("h1", {}, "Calls"),
    div("search", textFilter("grep", "Search for a file, a command or any text", change, signal), projectFilter(change, signal), timeFilter(change),
      choiceFilter("verdict", verdicts, change), textFilter("tool", "Tool", change, signal), textFilter("caller", "Caller", change, signal),
      chips(["run", "rule", "task", "until"], change)),
    element)]);
}

/** @param {Call[]} calls @param {{damaged: {run: string, problem: string}[], hashed_runs: number}} page @param {AbortSignal} signal */
function draw(calls, page, signal) {
  return [
    damageBanner(page.damaged, "whose calls may be missing or changed"),
    page.hashed_runs > 0 && div("banner warn", `${count(page.hashed_runs, "run")} kept only hashes, in which no text can be found. `, keepMore()),
    calls.length ? div("card calls", calls.map((call) => row(call, signal))) : empty("No call matches", params().size ? "Try fewer filters." : "None is recorded yet."),
  ];
}

/** @param {Call} call @param {AbortSignal} signal */
function row(call, signal) {
  const violation = call.findings.find((f) => ["deny", "overrun", "withhold"].includes(f.effect));
  const where = [folderName(call.project) || call.run.slice(0, 16), call.caller].filter(Boolean).join(" · ");
  return openable(call.run, call.seq, signal, violation ? "call violation" : "call",
    h("time", { dateTime: call.time, className: when(call.time).includes(" ") ? "dated" : "" }, when(call.time)), verdictBadge(call.verdict),
    span("what", h("b", {}, toolName(call)), " ", call.hash_only ? span("muted", "only a hash was kept") : h("code", {}, call.summary),
      violation && span("why", (call.shadow ? "Not enforced: " : "") + violation.message)),
    span("where muted", where));
}
