// @ts-check
// Follows the queue on every page: for the count, the notifications and the countdowns.
import { api, explain, pause, Refusal } from "./api.js";
import { byId, count, duration, fill, h, number, plain, toolName } from "./dom.js";

/** @typedef {import("./api.js").Waiting} Waiting */

/** The queue as last heard of. It is `unsure` while calls may wait that it lacks.
 * It dispatches "change", and "recover" when the console answers again. */
export const live = Object.assign(new EventTarget(), { me: "", loaded: false, unsure: false, requests: /** @type {Waiting[]} */ ([]) });

const heartbeat = 5; // seconds after which the console answers, changed or not
const grace = 5000; // ms by which that answer may be late

let skew = 0; // how far the console's clock is ahead of this one

/** Follows the queue until the token is refused, or comes to stand for someone else. */
export async function follow() {
  for (let version = "", lost = false; ; ) {
    try {
      const queue = await api(`queue?wait=${heartbeat}&version=${version}`, { patience: 1000 * heartbeat + grace });
      if (queue.operator !== live.me) return;
      const known = new Set(live.requests.map((w) => w.id));
      skew = Date.parse(queue.now) - Date.now();
      if (queue.version === version) continue;
      version = queue.version;
      live.requests = queue.requests;
      if (live.loaded) notify(live.requests.filter((w) => !known.has(w.id)));
      live.loaded = true;
      announce(queue.problem && "Some requests cannot be read. " + explain(queue.problem));
      if (lost) live.dispatchEvent(new Event("recover"));
      lost = false;
    } catch (error) {
      if (error instanceof Refusal && [401, 429].includes(error.status)) return;
      announce(explain(error) + " This page is out of date, and keeps trying.");
      [version, lost] = ["", true];
      await pause(2000);
    }
  }
}

/** @param {string | undefined} problem */
function announce(problem) {
  live.unsure = Boolean(problem);
  trouble(problem);
  const waiting = live.requests.length;
  const figure = live.unsure ? "?" : number(waiting);
  fill(byId("count"), [figure]);
  byId("count").classList.toggle("some", waiting > 0);
  document.title = waiting || live.unsure ? `(${figure}) Gatekeeper` : "Gatekeeper";
  live.dispatchEvent(new Event("change"));
}

/** Says what is wrong with the connection, or with no text that nothing is. @param {string | undefined} text */
export function trouble(text) {
  byId("trouble").hidden = !text;
  fill(byId("trouble"), [text]);
}

/** A notification can be read on a locked screen, so it leaves out the arguments. @param {Waiting[]} fresh */
function notify(fresh) {
  if (!fresh.length || document.hasFocus() || !("Notification" in window) || Notification.permission !== "granted") return;
  const [first] = fresh;
  const title = fresh.length > 1 ? `${count(fresh.length, "call")} wait for approval` : `${plain(toolName(first))} waits for approval`;
  try {
    const notification = new Notification(title, { body: "Run " + plain(first.run), tag: first.id });
    notification.onclick = () => {
      window.focus();
      location.hash = "#/requests/" + first.id;
      notification.close();
    };
  } catch {
    // Some phones notify only from a service worker. The title still has the count.
  }
}

/** Returns an element that counts down to a time. @param {string} dateTime */
export function countdown(dateTime) {
  const element = h("time", { className: "countdown", dateTime });
  tick(element);
  return element;
}

/** @param {HTMLTimeElement} element */
function tick(element) {
  const left = Date.parse(element.dateTime) - Date.now() - skew;
  element.textContent = duration(left);
  element.classList.toggle("soon", left < 60000);
}

setInterval(() => document.querySelectorAll("time").forEach((element) => element.className.includes("countdown") && tick(element)), 1000);
