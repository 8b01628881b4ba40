// @ts-check
// One run: its spend, verification state, grants and timeline.
import { api, explain, Refusal, repeat } from "./api.js";
import { keepMore } from "./call.js";
import { diffView } from "./diff.js";
import { button, count, div, empty, fact, fill, h, masking, money, number, reasonField, span, toast, toolName, update, when } from "./dom.js";
import { countdown } from "./live.js";
import { params } from "./place.js";
import { badges } from "./runs.js";
import { timelineView } from "./timeline.js";

/** @typedef {import("./api.js").Run} Run */

const mostBudget = "1000000000"; // calls or dollars; its millionths are still a whole number to JavaScript

/** @param {HTMLElement} page @param {AbortSignal} signal */
export function runPage(page, signal) {
  const id = params().get("id") ?? "";
  const query = "?id=" + encodeURIComponent(id);
  const [head, notes, form, spend, grants] = [div("title"), div("notes"), div(""), div("spend"), div("")];
  const proof = h("div", { id: "verification", className: "card tile proof" });
  const timeline = timelineView(id, signal);
  const sheet = div("sheet", head, notes, form, div("tiles", spend, proof), diffView(query, signal), div("columns", timeline.entries, h("aside", {}, grants, timeline.tallies)));
  fill(page, [sheet]);
  let failed = false; // the last verification
  let unchecked = false; // the last verification got no answer
  /** @type {Run | null} */
  let last = null;

  async function refresh() {
    try {
      /** @type {Run} */
      const run = await api("run" + query, { signal });
      if (!sheet.isConnected && !signal.aborted) fill(page, [sheet]);
      draw(run);
      if (Boolean(last?.halt) !== Boolean(run.halt)) fill(form, []); // or setting a budget would lift a halt unseen
      // Checking a long run takes seconds, so it is repeated unasked only when the run is sealed or breaks.
      if (!last || unchecked || last.sealed !== run.sealed || last.problem !== run.problem || last.tampered !== run.tampered) verify();
      const moved = last?.updated !== run.updated || !last;
      last = run;
      if (moved || timeline.failed()) await timeline.look();
    } catch (error) {
      if (signal.aborted || (last && !(error instanceof Refusal && error.status === 404))) return;
      fill(page, [empty("This run cannot be shown", explain(error))]);
    }
  }

  async function verify() {
    /** @param {string} tone @param {string} verdict @param {string} detail */
    const say = (tone, verdict, detail) =>
      fill(proof, [div("label", "Verification", tone && button("link", verify, "Check again")), div("figure " + tone, verdict), div("muted", detail)]);
    unchecked = false;
    say("", "Checking…", "Reading the chain and its signatures.");
    try {
      const { ok, where, problem, journal } = await api("run/verification" + query, { signal, patience: 300000 });
      const at = "At " + when(new Date().toISOString());
      failed = !ok;
      if (last) draw(last);
      if (!ok) say("bad", "Does not verify", `At ${where}: ${problem}.`);
      else if (journal.sealed) say("good", "Verified and sealed", `${at}: ${count(journal.records, "record")} and ${count(journal.bundles, "bundle")}.`);
      else say("warn", "Intact, not sealed", `${at}: ${count(journal.records, "record")}. Until the seal, its tail is unproven.`);
    } catch (error) {
      unchecked = error instanceof Refusal && [0, 503].includes(error.status);
      say("bad", "Not checked", explain(error));
    }
  }

  /** @param {string} route @param {object} body @param {(reply: any) => string} done */
  async function act(route, body, done) {
    try {
      const reply = await api(route, { body });
      toast(done(reply) + masking(reply));
      fill(form, []);
    } catch (error) {
      toast(explain(error));
    }
    await refresh();
    await timeline.load();
  }

  /** @param {string} label @param {HTMLInputElement} input */
  const labelled = (label, input) => h("label", {}, label, input);

  /** @param {string} note @param {HTMLElement[]} inputs @param {HTMLButtonElement} submit @param {(reason: string) => void} send */
  function ask(note, inputs, submit, send) {
    const reason = reasonField({});
    const onsubmit = (/** @type {Event} */ event) => (event.preventDefault(), send(reason.value));
    fill(form, [h("form", { className: "card steer", onsubmit }, h("p", {}, note), labelled("Reason (optional)", reason), inputs, button("", () => fill(form, []), "Cancel"), submit)]);
    reason.focus();
  }

  /** @param {Run} run */
  function askHalt(run) {
    const finished = run.sealed ? "This run has finished, and a halt adds a part to its journal. " : "";
    ask(finished + "Halting denies every further call of this run, and those that are waiting.", [], h("button", { className: "danger" }, "Halt the run"),
      (reason) => act("run/halt" + query, { reason }, (r) => (r.was_halted ? "The run was halted already." : "The run is halted.")));
  }

  /** @param {Run} run */
  function askResume(run) {
    const calls = h("input", { type: "number", min: "0", max: mostBudget, step: "1", placeholder: "unchanged" });
    const cost = h("input", { type: "number", min: "0", max: mostBudget, step: "any", placeholder: "unchanged" });
    const note = (run.halt ? "Resuming lifts the halt. " : "") + "A limit given here counts for the whole run, with what it has spent.";
    ask(note, [labelled("Calls", calls), labelled("Dollars", cost)], h("button", { className: "primary" }, run.halt ? "Resume the run" : "Set the budget"), (reason) => {
      const budget = { calls: calls.value ? calls.valueAsNumber : undefined, cost_micros: cost.value ? Math.round(cost.valueAsNumber * 1e6) : undefined };
      const done = calls.value || cost.value ? "The budget is set." : "Nothing changed.";
      act("run/resume" + query, { reason, budget }, (r) => (r.was_halted ? "The run is resumed." : done));
    });
  }

  /** @param {Run} run */
  function draw(run) {
    const damaged = Boolean(run.problem || run.tampered) || failed;
    const title = run.meta?.task || run.prompt;
    update(head, [damaged, title, run.problem, run.waiting, run.halt, run.sealed, run.outcome, run.shadow], () => [
      h("h1", {}, title || run.id), div("badges", badges(run, Boolean(run.halt), damaged)),
      !run.problem && div("actions",
        Object.assign(button(run.halt ? "primary" : "", () => askResume(run), run.halt ? "Resume" : "Change budget"), { id: "resume" }),
        !run.halt && Object.assign(button("danger", () => askHalt(run), "Halt"), { id: "halt" })),
    ]);
    update(notes, [run.problem, run.tampered, title, run.hash_only, run.halt, run.meta, run.mode, run.shadow], () => run.problem ? [div("banner bad", explain(run.problem))] : [
      h("dl", { className: "facts" }, Object.entries({
        Project: run.project, Branch: run.branch, Agent: run.meta?.agent, Model: run.meta?.model, Caller: run.caller,
        Mode: run.mode, Started: when(run.started), "First prompt": run.meta?.task && run.prompt, Run: title && run.id,
      }).map(([label, value]) => value && fact(label, value))),
      run.tampered && div("banner bad", "This run does not verify, so what it shows may not be what happened. " + explain(run.tampered)),
      run.hash_only && h("p", { className: "muted" }, "This run keeps only hashes of what the agent sent and got. ", keepMore()),
      run.halt && div("banner bad", `Halted by ${run.halt.by ?? run.halt.rule}${run.halt.reason ? ": " + run.halt.reason : "."}`),
      run.shadow && div("banner warn", "This run is in shadow mode: its policy is recorded, and not enforced."),
    ]);
    update(spend, [run.problem, run.allowed_calls, run.cost_micros, run.violations, run.budget], () => run.problem ? [] : [
      tile("Allowed calls", run.allowed_calls, run.budget.calls, number),
      tile("Cost", run.cost_micros, run.budget.cost_micros, money),
      div("card tile", div("label", "Violations"), div(run.violations ? "figure bad" : "figure", number(run.violations)),
        run.violations ? button("link", timeline.showViolations, "Show them") : div("muted", "None so far")),
    ]);
    update(grants, run.grants, () => [run.grants.length > 0 && div("card", h("h2", {}, "Approved tools"), run.grants.map((g) =>
      div("item", div("", h("code", {}, toolName(g)), div("muted", `by ${g.by}, `, g.until ? [countdown(g.until), " more"] : "for the run")),
        button("small revoke", () => act(`grants/${g.id}/revoke`, {}, () => `${toolName(g)} asks again.`), "Revoke"))))]);
  }

  repeat(signal, 2000, refresh);
}

/** @param {string} label @param {number} spent @param {number | undefined} limit @param {(n: number) => string} format */
function tile(label, spent, limit, format) {
  return div("card tile", div("label", label), div("figure", format(spent), limit !== undefined && span("muted", " of " + format(limit))),
    limit === undefined ? div("muted", "No limit") : h("progress", { max: limit || 1, value: limit ? spent : 1, ariaLabel: label, className: spent >= 0.9 * limit ? "full" : "" }));
}
