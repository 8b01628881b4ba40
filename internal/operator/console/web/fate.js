// @ts-check
// Says what became of a request, from its run's journal.
import { api, pause } from "./api.js";
import { notice, toolName } from "./dom.js";
import { live } from "./live.js";

/**
 * @typedef {import("./api.js").Waiting} Waiting
 * @typedef {{answer?: "approved" | "denied" | "granted", by?: string, ran: boolean, refusal?: string}} Fate
 */

/** @param {Waiting} w @returns {Promise<Fate | null>} */
const fateOf = (w) => api(`run/request?id=${encodeURIComponent(w.run)}&request=${w.id}`).catch(() => null);

/** Returns why a request has left the queue. @param {Waiting} w */
export async function whyGone(w) {
  const fate = await fateOf(w);
  if (!fate) return "It was answered, or has lapsed.";
  const mine = fate.by === live.me;
  if (fate.answer === "granted") return `${mine ? "Your grant" : "A grant by " + fate.by} let it through.`;
  return fate.answer ? `${mine ? "You" : fate.by} ${fate.answer} it.` : "It has lapsed, or its run was halted.";
}

/** An approval does not run a call: the agent must still be there, and the policy is checked again. Tells of one that did not run.
 * @param {Waiting} w */
export async function followUp(w) {
  /** @type {Fate | null} */
  let fate = null;
  for (let tries = 0; tries < 4 && !fate?.ran; tries++) {
    await pause(750);
    fate = await fateOf(w);
  }
  if (!fate || fate.ran) return;
  const why = fate.refusal ? `The tool's next call was denied: ${fate.refusal}` : "Its agent is not waiting for it. It runs if the agent repeats it before it lapses.";
  notice("warn", `You approved ${toolName(w)} (${w.id.slice(0, 8)}), but it has not run. ${why}`);
}
