// @ts-check
// One recorded call: its arguments, result and decision, and what would allow it.
import { api, explain } from "./api.js";
import { button, count, div, fact, fill, h, runLink, span, toast, toolName, when } from "./dom.js";
import { line } from "./fields.js";
import { link, move, params, settle } from "./place.js";

/**
 * @typedef {{effect: string, rule: string, message: string}} Finding
 * @typedef {{run: string, seq: number, time: string, caller: string, project: string, agent: string, server: string, tool: string,
 *   verdict: string, shadow?: boolean, summary: string, hash_only?: boolean, status?: string, findings: Finding[]}} Call
 * @typedef {{sha256: string, size: number, hash_only: boolean, truncated: boolean, masked: boolean,
 *   fields: import("./fields.js").Field[], omitted_fields: number}} Content
 * @typedef {Call & {args: Content, result?: Content, result_replaced?: boolean, problem?: string, checkpoint?: {id: string, changed: string[]},
 *   steps: {name: string, outcome: string, note?: string, findings: Finding[]}[], advice: {rule: string, text: string, line?: string}[]}} Detail
 */

const mostLines = 20000; // the API's limit

/** @type {Record<string, string>} */
const tones = {
  allow: "good", confirmed: "good", approved: "good", deny: "bad", halt: "bad", reject: "bad", notice: "bad", stopped: "bad", "would stop": "bad",
  held: "warn", pending: "warn", abandoned: "warn", asked: "warn", noted: "warn", answer: "info", resume: "info", revoke: "info",
};

/** @param {string} word */
export const verdictBadge = (word) => span("badge " + (tones[word] ?? ""), word);

export const keepMore = () => ["To record arguments and results from now on, put ", h("code", {}, "record: {content: heads}"), " in the config."];

/** Returns a row that opens to its call. The address names the row that was opened last.
 * @param {string} run @param {number} seq @param {AbortSignal} signal @param {string} className @param {import("./dom.js").Child[]} cells */
export function openable(run, seq, signal, className, ...cells) {
  const key = `${seq}.${run}`;
  const row = h("details", { open: params().get("open") === key }, h("summary", { className }, cells));
  row.ontoggle = () => {
    if (signal.aborted) return;
    if (row.open && row.children.length === 1) row.append(callView(run, seq, signal));
    if (row.open !== (params().get("open") === key)) move({ open: row.open ? key : "" }, false);
  };
  return row;
}

/** The page of a link to a call. @param {HTMLElement} page @param {AbortSignal} signal */
export function callPage(page, signal) {
  const title = div("title", h("h1", {}, "Call"));
  const name = (/** @type {Detail} */ call) => fill(title, [h("h1", {}, toolName(call)), verdictBadge(call.verdict)]);
  fill(page, [div("sheet", title, div("card", callView(params().get("run") ?? "", Number(params().get("seq")), signal, name)))]);
}

/** @param {string} run @param {number} seq @param {AbortSignal} signal @param {(call: Detail) => void} [loaded] */
function callView(run, seq, signal, loaded) {
  const element = div("opened", h("p", { className: "muted" }, "Reading the call…"));
  /** @param {boolean} whole */
  async function load(whole) {
    try {
      const query = new URLSearchParams({ id: run, seq: String(seq), lines: whole ? String(mostLines) : "60" });
      const call = await api("run/call?" + query, { signal, patience: 120000 });
      fill(element, parts(call, whole ? null : () => load(true)));
      loaded?.(call);
      settle();
    } catch (error) {
      fill(element, [div("cut", span("", explain(error)), button("small", () => load(whole), "Try again"))]);
    }
  }
  load(false);
  return element;
}

/** @param {string} title @param {(import("./dom.js").Child | import("./dom.js").Child[])[]} children */
const section = (title, ...children) => h("section", {}, h("h3", {}, title), ...children);

/** @param {Detail} call @param {(() => void) | null} showAll */
function parts(call, showAll) {
  const { checkpoint } = call;
  return [
    call.problem && div("banner bad", explain(call.problem)),
    call.shadow && div("banner warn", "Shadow mode: the policy was recorded, and not enforced."),
    h("dl", { className: "facts" },
      fact("Run", h("a", { href: runLink(call.run) }, call.run)), call.project && fact("Project", call.project), call.agent && fact("Agent", call.agent),
      call.caller && fact("Caller", call.caller), fact("Time", when(call.time)),
      fact("Link", h("a", { className: "permalink", href: link("/call", { run: call.run, seq: String(call.seq) }) }, `record ${call.seq}`))),
    section("Arguments", content(call.args, showAll)),
    call.advice.length > 0 && section("To allow it", call.advice.map((a) => div("advice", h("p", {}, a.text), a.line && copyable(a.line)))),
    section("Decision", h("ol", { className: "steps" }, call.steps.map((step) => h("li", {},
      span("", step.name, step.note && span("muted", " · " + step.note)), verdictBadge(step.outcome),
      step.findings.map((f) => div("finding", f.message, " ", h("code", { className: "muted" }, f.rule))))))),
    call.status && section("Result", h("p", {}, call.result ? `Status: ${call.status}.` : "None is recorded, so the outcome is unknown.",
      call.result_replaced && " Rules changed it before the agent got it."), call.result && content(call.result, showAll)),
    checkpoint && section("Checkpoint", h("p", {}, checkpoint.changed.length ? "It changed " + checkpoint.changed.join(", ") + ". " : "", "To undo it, run this in the project:"),
      copyable("gatekeeper undo " + checkpoint.id)),
  ];
}

/** @param {Content} kept @param {(() => void) | null} showAll */
function content(kept, showAll) {
  if (kept.hash_only) return [h("p", { className: "muted" }, `Only a hash of its ${count(kept.size, "byte")} was kept. `, keepMore())];
  const cut = kept.omitted_fields > 0 || kept.fields.some((f) => f.omitted_bytes || f.folded_lines);
  return [
    div("args", kept.fields.map((f) => div("field " + f.kind, div("label", f.name), div("lines", f.lines.map((text) => line(f, text)))))),
    !kept.fields.length && h("p", { className: "muted" }, "Empty."),
    cut && div("cut", span("", "A part is not shown."), showAll ? button("small more", showAll, "Show all") : h("code", {}, "gatekeeper log RUN --json")),
    kept.truncated && h("p", { className: "muted" }, `Only the start of its ${count(kept.size, "byte")} was kept. `, h("code", {}, "record: {content: full}"), " keeps all."),
    kept.masked && h("p", { className: "muted" }, "Secrets in it are masked."),
  ];
}

/** @param {string} text */
function copyable(text) {
  const code = h("code", {}, text);
  async function copy() {
    getSelection()?.selectAllChildren(code);
    // What is copied is what is shown, where a hidden character is written out.
    const copied = await navigator.clipboard?.writeText(code.textContent ?? "").then(() => true, () => false);
    toast(copied ? "Copied." : "It is selected: copy it from there.");
  }
  return div("copy", code, button("small", copy, "Copy"));
}
