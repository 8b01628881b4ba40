// @ts-check
// A run's records, one page at a time, and what they add up to.
import { api, explain } from "./api.js";
import { openable, verdictBadge } from "./call.js";
import { button, count, div, fill, h, money, number, span, update, when } from "./dom.js";
import { newsButton } from "./list.js";
import { link, move, params, settle, visit } from "./place.js";

/**
 * @typedef {{seq: number, time: string, label: string, text: string, violation: boolean, call: boolean}} Entry
 * @typedef {{entries: Entry[], total: number, older: number, newer?: number, problem?: string, omitted_tools: number, omitted_rules: number,
 *   tools: {tool: string, calls: number, denied: number, cost_micros: number}[], rules: {rule: string, violations: number}[]}} Page
 */

const pageSize = 100;

/** @param {string} run @param {AbortSignal} signal */
export function timelineView(run, signal) {
  const [filters, list, pager, tallies] = [div("filters"), h("ol", { className: "entries" }), div("pager"), div("")];
  const jump = h("input", { type: "number", min: "1", placeholder: "Go to record", ariaLabel: "Go to the record with this number" });
  const words = h("input", { type: "search", name: "grep", placeholder: "Search this run", ariaLabel: "Search the calls of this run" });
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    location.hash = link("/calls", { run, grep: words.value.trim() });
  };
  const news = newsButton(() => turn({}));
  const entries = div("", news.element, div("card timeline", div("heading", h("h2", {}, "Timeline"), filters, h("form", { onsubmit }, words), jump), list, pager));
  const param = (/** @type {string} */ name) => params().get(name) ?? "";
  let asked = 0;
  let failed = false;

  /** @param {Record<string, string>} changes */
  async function turn(changes) {
    move({ before: "", open: "", ...changes }, true);
    await load();
    if (entries.getBoundingClientRect().top < 0 || entries.getBoundingClientRect().top > innerHeight / 2) entries.scrollIntoView();
  }

  /** Reads the page that the address names. Rows that are shown stay, unless they are to be replaced. @param {boolean} replace */
  async function read(replace) {
    const mine = ++asked;
    const filter = new URLSearchParams({ id: run, only: param("only"), tool: param("tool"), before: param("before"), limit: String(pageSize) });
    try {
      /** @type {Page} */
      const page = await api("run/timeline?" + filter, { signal, patience: 120000 });
      failed = false;
      if (mine !== asked || signal.aborted) return;
      if (replace || !visit().shown?.entries.length) visit().shown = page;
      draw(visit().shown);
      drawTallies(page);
      const added = page.total - visit().shown.total;
      news.say(added > 0 && !param("before") ? "Show " + count(added, "new event") : "");
    } catch (error) {
      failed = true;
      update(pager, explain(error), () => [span("alarm", explain(error)), button("small", load, "Try again")]);
    }
  }

  const load = () => read(true);

  /** @param {Entry} e */
  function row(e) {
    const className = e.violation ? "entry violation" : "entry";
    const cells = [span("seq", String(e.seq)), h("time", { dateTime: e.time, title: when(e.time) }, when(e.time).slice(-8)), verdictBadge(e.label), span("words", e.text)];
    return e.call ? h("li", {}, openable(run, e.seq, signal, className, ...cells)) : h("li", { className }, cells);
  }

  /** @param {Page} page */
  function draw(page) {
    const [only, tool] = [param("only"), param("tool")];
    update(filters, [only, tool], () => [
      ...[["", "All"], ["violations", "Violations"], ["approvals", "Approvals"]].map(([kind, label]) =>
        Object.assign(button("small", () => turn({ only: kind }), label), { ariaPressed: String(kind === only), name: label })),
      tool && Object.assign(button("small", () => turn({ tool: "" }), tool, " ×"), { ariaPressed: "true", title: "Show every tool" }),
    ]);
    update(list, [page.entries, page.problem], () => [
      page.problem && h("li", { className: "banner bad" }, "The journal cannot be read to its end. " + explain(page.problem)),
      !page.entries.length && h("li", { className: "none muted" }, "No record of this kind."),
      ...page.entries.map(row),
    ]);
    const newer = page.total - page.older - page.entries.length;
    const oldest = page.entries.at(-1)?.seq ?? 0;
    update(pager, [page.total, page.older, oldest, param("before")], () => [
      span("muted", page.entries.length === page.total ? count(page.total, "event") : `${number(page.older + 1)} to ${number(page.total - newer)} of ${number(page.total)}`),
      param("before") && button("small", () => turn({}), "Newest"),
      newer > pageSize && button("small", () => turn({ before: String(page.newer) }), "Newer"),
      page.older > 0 && Object.assign(button("small", () => turn({ before: String(oldest) }), "Older"), { id: "older" }),
    ]);
    settle();
  }

  /** @param {Page} page */
  function drawTallies(page) {
    /** @param {number} n @param {string} noun */
    const rest = (n, noun) => n > 0 && div("item muted", "and " + count(n, "more " + noun));
    update(tallies, [page.rules, page.tools], () => [
      page.rules.length > 0 && div("card", h("h2", {}, "Violations by rule"),
        page.rules.map((r) => div("item", h("a", { href: link("/calls", { run, rule: r.rule }) }, h("code", {}, r.rule)), span("alarm", number(r.violations)))), rest(page.omitted_rules, "rule")),
      page.tools.length > 0 && div("card", h("h2", {}, "Spend by tool"),
        page.tools.map((t) => div("item",
          div("", button("link", () => turn({ tool: t.tool }), h("code", {}, t.tool)), div("muted", count(t.calls, "call"), t.denied > 0 && `, ${number(t.denied)} denied`)),
          span("", money(t.cost_micros)))),
        rest(page.omitted_tools, "tool")),
    ]);
  }

  jump.onchange = () => turn({ only: "", tool: "", before: jump.checkValidity() && jump.value ? String(jump.valueAsNumber + 1) : "" });
  fill(list, [h("li", { className: "none muted" }, "Reading the journal…")]);
  return { entries, tallies, load, look: () => read(false), failed: () => failed, showViolations: () => turn({ only: "violations", tool: "" }) };
}
