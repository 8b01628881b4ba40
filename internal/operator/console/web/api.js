// @ts-check
// The API's client, and the token that it sends.

/**
 * @typedef {{calls?: number, cost_micros?: number}} Budget
 * @typedef {{id: string, run: string, caller?: string, server: string, tool: string, summary: string, altered?: boolean,
 *   findings: {effect: string, rule: string, message: string}[], grantable: boolean, approvers: number,
 *   approved_by: string[], asked: string, expires: string, budget_left: Budget}} Waiting
 * @typedef {{id: string, server?: string, tool: string, by: string, until?: string}} Grant
 * @typedef {{id: string, problem?: string, tampered?: string, project?: string, branch?: string, prompt?: string, hash_only: boolean,
 *   caller?: string, started: string, updated: string, mode: string, shadow: boolean,
 *   sealed: boolean, halt?: {by?: string, rule?: string, reason?: string}, outcome?: string, meta?: Record<string, string>,
 *   allowed_calls: number, cost_micros: number, violations: number, budget: Budget, waiting: number, grants: Grant[]}} Run
 */

const tokenKey = "gatekeeper-token";

const storedToken = () => sessionStorage.getItem(tokenKey) ?? localStorage.getItem(tokenKey) ?? "";

// Other tabs change what is stored. This one sends only the token whose name it shows.
let ownToken = storedToken();

export const token = () => ownToken;

/** Reloads the page, and reports so, if another tab has signed in or out. */
export function superseded() {
  if (storedToken() === ownToken) return false;
  location.reload();
  return true;
}

/** Keeps a token for this tab, or for every tab of this browser. An empty one signs out.
 * @param {string} value @param {boolean} remember */
export function setToken(value, remember) {
  for (const storage of [sessionStorage, localStorage]) {
    if (storage.getItem(tokenKey) === ownToken) storage.removeItem(tokenKey);
  }
  if (value) (remember ? localStorage : sessionStorage).setItem(tokenKey, value);
  ownToken = storedToken();
}

export class Refusal extends Error {
  /** @param {number} status 0 if the console did not answer @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Gets a route, or posts to it if there is a body. A connection can stall without breaking, so it waits only for `patience` ms.
 * @param {string} route @param {{body?: object, signal?: AbortSignal, patience?: number}} [options] @returns {Promise<any>} */
export async function api(route, { body, signal, patience = 20000 } = {}) {
  if (superseded()) throw new Refusal(0, "Another tab has signed in or out");
  const headers = { Authorization: "Bearer " + ownToken, "Content-Type": "application/json" };
  const late = AbortSignal.timeout(patience);
  const response = await fetch("api/v1/" + route, {
    method: body ? "POST" : "GET", body: JSON.stringify(body), headers, signal: signal ? AbortSignal.any([signal, late]) : late,
    cache: "no-store", // or one tab's request waits for another's of the same address
  }).catch(() => null);
  const reply = await response?.json().catch(() => null);
  if (!response || !reply) throw new Refusal(0, "The console cannot be reached");
  if (!response.ok) throw new Refusal(response.status, reply.error);
  return reply;
}

/** Returns an error as a sentence. @param {unknown} error */
export function explain(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.charAt(0).toUpperCase() + text.slice(1).replaceAll("\n", "; ").replace(/\.$/, "") + ".";
}

/** @param {number} ms */
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Does some work now, and again after each pause while the tab is visible, until the signal.
 * @param {AbortSignal} signal @param {number} ms @param {() => Promise<void>} work */
export async function repeat(signal, ms, work) {
  for (let first = true; !signal.aborted; first = false) {
    if (first || !document.hidden) await work();
    await pause(ms);
  }
}
