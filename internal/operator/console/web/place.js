// @ts-check
// Keeps filters and position in the address, and what a page showed with its entry of the history, for Back.
import { byId } from "./dom.js";

/** @typedef {{top: number, shown?: any}} Visit */

const mostVisits = 50;
/** @type {Map<number, Visit>} In memory, so that no call's text outlasts a sign-out. */
const visits = new Map();
let returning = false; // the page has yet to grow back to where it was left

/** Returns what is kept for this entry of the history. @returns {Visit} */
export function visit() {
  if (!history.state?.key) history.replaceState({ key: Math.random() }, "");
  const kept = visits.get(history.state.key) ?? { top: 0 };
  visits.set(history.state.key, kept);
  if (visits.size > mostVisits) visits.delete(visits.keys().next().value ?? 0);
  return kept;
}

/** @returns {URLSearchParams} */
export const params = () => new URLSearchParams(location.hash.split(/\?(.*)/s)[1]);

/** Returns the address of a page. Empty values are left out. @param {string} path @param {Record<string, string>} values */
export function link(path, values) {
  const query = new URLSearchParams(Object.entries(values).filter(([, value]) => value)).toString();
  return "#" + path + (query && "?" + query);
}

/** Changes some parameters of the address. Back returns from a step, and passes over any other change.
 * @param {Record<string, string>} changes @param {boolean} step */
export function move(changes, step) {
  const address = link(location.hash.slice(1).split("?")[0], { ...Object.fromEntries(params()), ...changes });
  returning = false;
  if (step) history.pushState(null, "", address);
  else history.replaceState(history.state, "", address);
}

/** Call it before a page is built. */
export function arrive() {
  returning = true;
}

/** Call it when a page has grown: it scrolls to where the page was left. */
export function settle() {
  if (returning) byId("page").scrollTo(0, visit().top);
}

for (const act of ["wheel", "touchstart", "pointerdown", "keydown"]) addEventListener(act, () => (returning = false), { passive: true });
byId("page").addEventListener("scroll", () => {
  const page = byId("page");
  // While a page is being rebuilt, it is too short for its old position.
  const clamped = returning && page.scrollTop < visit().top && page.scrollTop + page.clientHeight >= page.scrollHeight - 1;
  if (!clamped) visit().top = page.scrollTop;
});
