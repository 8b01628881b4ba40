// @ts-check
// What a run changed in its project.
import { api, explain } from "./api.js";
import { button, div, fill, h } from "./dom.js";
import { line } from "./fields.js";
import { move, params, settle } from "./place.js";

const mostLines = 5000;

/** Returns a card that reads the diff when it is opened. @param {string} query names the run @param {AbortSignal} signal */
export function diffView(query, signal) {
  const body = div("opened");
  const card = h("details", { id: "diff", className: "card", open: params().has("diff") }, h("summary", { className: "heading" }, h("h2", {}, "What it changed")), body);
  async function load() {
    fill(body, [h("p", { className: "muted" }, "Reading the changes…")]);
    try {
      fill(body, parts(await api("run/diff" + query, { signal, patience: 120000 })));
      settle();
    } catch (error) {
      fill(body, [div("cut", explain(error), button("small", load, "Try again"))]);
    }
  }
  card.ontoggle = () => {
    if (signal.aborted) return;
    if (card.open !== params().has("diff")) move({ diff: card.open ? "1" : "" }, false);
    if (card.open) load();
  };
  return card;
}

/** @param {{source: string, text: string, truncated: boolean}} diff */
function parts(diff) {
  if (!diff.source) return [h("p", { className: "muted" }, "No change is known here. A diff comes from checkpoints (", h("code", {}, "undo: on"), " in the config), or from ", h("code", {}, "gatekeeper exec"), ".")];
  if (!diff.text) return [h("p", { className: "muted" }, "It changed nothing.")];
  const lines = diff.text.replace(/\n$/, "").split("\n");
  let inHeader = false; // where --- and +++ name a file, and mark no change
  /** @param {string} text */
  function draw(text) {
    inHeader = text.startsWith("diff ") || (inHeader && !text.startsWith("@@"));
    if (!inHeader) return line({ name: "", kind: "diff", lines }, text);
    if (text.startsWith("diff ")) return div("line file", h("span", {}), h("b", {}, text));
    return !/^(index|---|\+\+\+) /.test(text) && div("line muted", h("span", {}), h("span", {}, text));
  }
  return [
    div("diff lines", lines.slice(0, mostLines).map(draw)),
    (diff.truncated || lines.length > mostLines) && div("cut", "The rest is not shown. See it with ", h("code", {}, diff.source === "journal" ? "gatekeeper replay RUN" : "gatekeeper diff RUN")),
  ];
}
