// @ts-check
// A run's records, one page at a time, and what they add up to.
import { api, explain } from "./api.js";
import { button, count, div, fill, h, money, number, span, update, when } from "./dom.js";

/**
 * @typedef {{seq: number, time: string, label: string, text: string, violation: boolean}} Entry
 * @typedef {{entries: Entry[], total: number, older: number, problem?: string, omitted_tools: number, omitted_rules: number,
 *   tools: {tool: string, calls: number, denied: number, cost_micros: number}[], rules: {rule: string, violations: number}[]}} Page
 */

/** @type {Record<string, string>} */
const tones = { allow: "good", confirmed: "good", deny: "bad", halt: "bad", reject: "bad", notice: "bad", held: "warn", pending: "warn", abandoned: "warn", answer: "info", resume: "info", revoke: "info" };

/** @param {string} query names the run @param {AbortSignal} signal */
export function timelineView(query, signal) {
  const [filters, list, pager, tallies] = [div("filters"), h("ol", { className: "entries" }), div("pager"), div("")];
  const jump = h("input", { type: "number", min: "1", placeholder: "Go to record", ariaLabel: "Go to the record with this number" });
  const entries = div("card timeline", div("heading", h("h2", {}, "Timeline"), filters, jump), list, pager);
  let only = "";
  let tool = "";
  /** @type {number[]} Where each page that was turned to starts. With none, the newest is shown and followed. */
  let trail = [];
  let asked = 0;
  let failed = false;

  /** @param {string} kind @param {string} name @param {number[]} pages */
  async function turn(kind, name, pages) {
    [only, tool, trail] = [kind, name, pages];
    await refresh();
    if (entries.getBoundingClientRect().top < 0 || entries.getBoundingClientRect().top > innerHeight / 2) entries.scrollIntoView();
  }

  async function refresh() {
    const mine = ++asked;
    const filter = new URLSearchParams({ only, tool, before: String(trail.at(-1) ?? "") });
    try {
      const page = await api(`run/timeline${query}&${filter}`, { signal, patience: 120000 });
      failed = false;
      if (mine === asked) draw(page);
    } catch (error) {
      failed = true;
      update(pager, explain(error), () => [span("alarm", explain(error)), button("small", refresh, "Try again")]);
    }
  }

  /** @param {Page} page */
  function draw(page) {
    update(filters, [only, tool], () => [
      ...[["", "All"], ["violations", "Violations"], ["approvals", "Approvals"]].map(([kind, label]) =>
        Object.assign(button("small", () => turn(kind, tool, []), label), { ariaPressed: String(kind === only), name: label })),
      tool && Object.assign(button("small", () => turn(only, "", []), tool, " ×"), { ariaPressed: "true", title: "Show every tool" }),
    ]);
    update(list, [page.entries, page.problem], () => [
      page.problem && h("li", { className: "banner bad" }, "The journal cannot be read to its end. " + explain(page.problem)),
      !page.entries.length && h("li", { className: "none muted" }, "No record of this kind."),
      ...page.entries.map((e) => h("li", { className: e.violation ? "entry violation" : "entry" },
        span("seq", String(e.seq)), h("time", { dateTime: e.time, title: when(e.time) }, when(e.time).slice(-8)),
        span("badge " + (tones[e.label] ?? ""), e.label), span("words", e.text))),
    ]);
    const newer = page.total - page.older - page.entries.length;
    const oldest = page.entries.at(-1)?.seq ?? 0;
    update(pager, [page.total, page.older, oldest, trail], () => [
      span("muted", page.entries.length === page.total ? count(page.total, "event") : `${number(page.older + 1)} to ${number(page.total - newer)} of ${number(page.total)}`),
      trail.length > 1 && button("small", () => turn(only, tool, []), "Newest"),
      trail.length > 0 && button("small", () => turn(only, tool, trail.slice(0, -1)), trail.length > 1 ? "Newer" : "Newest"),
      page.older > 0 && Object.assign(button("small", () => turn(only, tool, [...trail, oldest]), "Older"), { id: "older" }),
    ]);
    /** @param {number} n @param {string} noun */
    const rest = (n, noun) => n > 0 && div("item muted", "and " + count(n, "more " + noun));
    update(tallies, [page.rules, page.tools], () => [
      page.rules.length > 0 && div("card", h("h2", {}, "Violations by rule"),
        page.rules.map((r) => div("item", h("code", {}, r.rule), span("alarm", number(r.violations)))), rest(page.omitted_rules, "rule")),
      page.tools.length > 0 && div("card", h("h2", {}, "Spend by tool"),
        page.tools.map((t) => div("item",
          div("", button("link", () => turn(only, t.tool, []), h("code", {}, t.tool)), div("muted", count(t.calls, "call"), t.denied > 0 && `, ${number(t.denied)} denied`)),
          span("", money(t.cost_micros)))),
        rest(page.omitted_tools, "tool")),
    ]);
  }

  jump.onchange = () => turn("", "", jump.checkValidity() && jump.value ? [jump.valueAsNumber + 1] : []);
  fill(list, [h("li", { className: "none muted" }, "Reading the journal…")]);
  return { entries, tallies, refresh, failed: () => failed, showViolations: () => turn("violations", "", []) };
}
