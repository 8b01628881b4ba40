// @ts-check
// Everything that lets calls through unasked: grants within a run, and remembered answers.
import { api, explain } from "./api.js";
import { button, count, div, fill, h, runLink, toast, toolName, when } from "./dom.js";
import { countdown } from "./live.js";

/** @typedef {import("./api.js").Grant & {run: string, caller?: string}} Grant */

/** @param {HTMLElement} page @param {AbortSignal} signal */
export function grantsPage(page, signal) {
  fill(page, [div("sheet", h("h1", {}, "Allowed without asking"),
    card("grants", "Grants", "None. A grant approves a tool for a while, or for the rest of one run.", grantRow, signal),
    card("rules", "Remembered answers", "None. A remembered answer holds in one project, across runs.", ruleRow, signal))]);
}

/** @typedef {(route: string, done: string) => void} End */

/** Returns the card of a list that the API has under a name.
 * @param {string} name @param {string} title @param {string} none @param {(item: any, end: End) => HTMLElement} row @param {AbortSignal} signal */
function card(name, title, none, row, signal) {
  const items = div("", div("item muted", "Reading…"));
  async function load() {
    try {
      const list = await api(name, { signal, patience: 120000 });
      fill(items, [list.problem && div("item alarm", explain(list.problem)), !list[name].length && div("item muted", none), ...list[name].map((/** @type {any} */ item) => row(item, end))]);
    } catch (error) {
      fill(items, [div("item alarm", explain(error), button("small", load, "Try again"))]);
    }
  }
  /** @type {End} */
  async function end(route, done) {
    toast(await api(route, { body: {} }).then(() => done, explain));
    await load();
  }
  load();
  return h("div", { id: name, className: "card" }, div("heading", h("h2", {}, title)), items);
}

/** @param {Grant} grant @param {End} end */
function grantRow(grant, end) {
  return div("item",
    div("", h("code", {}, toolName(grant)),
      div("muted", "in ", h("a", { href: runLink(grant.run) }, grant.run), grant.caller && ` for ${grant.caller}`, `, by ${grant.by}, `, grant.until ? [countdown(grant.until), " more"] : "for the run")),
    button("small revoke", () => end(`grants/${grant.id}/revoke`, `${toolName(grant)} asks again.`), "Revoke"));
}

/** @param {{id: string, rule: string, project: string, caller: string, server: string, by: string, time: string, uses: number}} answer @param {End} end */
function ruleRow(answer, end) {
  return div("item",
    div("", h("code", {}, answer.rule),
      div("muted", `in ${answer.project}`, answer.caller && ` for ${answer.caller}`, `, by ${answer.by} at ${when(answer.time)}, used ${count(answer.uses, "time")}`)),
    button("small forget", () => end(`rules/${answer.id}/forget`, `${answer.rule} asks again.`), "Forget"));
}
