// @ts-check
// The queue: a list of the waiting calls, beside the one that is open.
import { button, div, empty, fill, h, span, toolName, update } from "./dom.js";
import { listen } from "./keys.js";
import { countdown, live } from "./live.js";
import { requestView } from "./request.js";

/** @typedef {import("./api.js").Waiting} Waiting */

const linger = 5000; // ms for which a key may still be meant for a request that has gone

/** Shows the queue, and returns a function that opens a request, or the first for "".
 * The open request is replaced only by the operator's own act, so no key or click lands on one that they have not seen.
 * @param {HTMLElement} page @param {AbortSignal} signal */
export function queuePage(page, signal) {
  const list = h("nav", { className: "list", ariaLabel: "Waiting calls" });
  const detail = h("section", { className: "detail" });
  const root = div("queue", list, detail);
  fill(page, [root]);

  /** @type {Map<string, HTMLElement>} */
  const rows = new Map();
  /** @type {Set<string>} Settled here, though the queue may not say so yet. */
  const settled = new Set();
  /** @type {ReturnType<typeof requestView> | null} */
  let view = null;
  let open = "";
  let gone = 0; // the timer that clears the notice of a request that has gone
  let address = ""; // as show left it
  // The address changes before its event comes, and moving on in between would undo the operator's step.
  const leaving = () => signal.aborted || location.hash !== address;
  const waiting = () => live.requests.filter((w) => !settled.has(w.id));

  /** @param {string} id @param {boolean} picked whether a phone shows it in place of the list */
  function show(id, picked) {
    clearInterval(gone);
    root.classList.toggle("picked", picked && id !== "");
    history.replaceState(null, "", picked && id ? "#/requests/" + id : "#/");
    [open, view, gone, address] = [id, null, 0, location.hash];
    draw();
    rows.get(open)?.scrollIntoView({ block: "nearest" });
  }

  /** @param {Waiting} w @param {boolean} done whether the answer settled it */
  function answered(w, done) {
    if (done) settled.add(w.id);
    if (open !== w.id || leaving()) return;
    const others = waiting().filter((other) => !other.approved_by.includes(live.me) && other.id !== w.id);
    const next = others.find((other) => Date.parse(other.asked) >= Date.parse(w.asked)) ?? others[0];
    show(next?.id ?? "", root.classList.contains("picked"));
  }

  function draw() {
    if (!live.loaded && !live.unsure) return;
    const requests = waiting();
    open ||= requests[0]?.id ?? "";
    drawList(requests);
    root.classList.toggle("idle", requests.length === 0);
    const w = requests.find((other) => other.id === open);
    if (w) {
      clearInterval(gone); // a request that could not be read for a while is back
      gone = 0;
      if (!view) {
        view = requestView(w, (done) => answered(w, done));
        fill(detail, [view.element]);
      }
      view.update(w, requests);
    } else if (live.unsure && !view) {
      fill(detail, [empty("Calls may be waiting", "This page cannot see the whole queue now.")]);
    } else if (!open) {
      fill(detail, [empty("Nothing is waiting", "A call that needs an operator appears here as soon as an agent makes it.")]);
    } else if (!view?.busy()) {
      drawGone();
    }
  }

  /** A request that has gone stays in view, as its reason may be half typed. */
  function drawGone() {
    const next = button("small", () => show("", false), "Back to the queue");
    if (!view) fill(detail, [empty("This request is no longer waiting", `Request ${open.slice(0, 8)} was answered, or has lapsed.`), div("center", next)]);
    if (gone) return;
    view?.close(next);
    gone = setInterval(() => waiting().length || leaving() || view?.writing() || show("", false), linger);
  }

  /** Rows are kept while their request waits or is open, and with them the focus and the operator's place. @param {Waiting[]} requests */
  function drawList(requests) {
    const ids = new Set(requests.map((w) => w.id));
    for (const [id, row] of rows) {
      row.classList.toggle("gone", !ids.has(id));
      if (!ids.has(id) && id !== open && rows.delete(id)) row.remove();
    }
    for (const w of requests) {
      const row = rows.get(w.id) ?? list.appendChild(h("a", { className: "row", href: "#/requests/" + w.id }));
      update(row, w, () => [span("name", toolName(w)), countdown(w.expires), span("summary", w.summary), span("run", w.run),
        span("badges", w.approvers > 1 && span("badge info", `${w.approved_by.length} of ${w.approvers}`), !w.grantable && span("badge warn", w.findings.some((f) => f.rule === "gatekeeper@1:ask-list") ? "on the ask list" : "a pack asks"))]);
      rows.set(w.id, row);
      row.ariaCurrent = w.id === open ? "true" : null;
    }
  }

  /** @param {number} step */
  function move(step) {
    const ids = [...rows.keys()];
    const at = ids.indexOf(open);
    const next = at < 0 ? ids[0] : (ids[at + step] ?? (gone ? ids[at - step] : undefined));
    if (next) show(next, true);
  }

  const visible = () => (detail.offsetParent ? view : null); // a phone may show the list in its place
  listen({
    move,
    answer: (key) => visible()?.answer(key),
    withdraw: () => view?.withdraw() ?? false,
    reason: () => visible()?.focusReason() ?? false,
    scroll: (key) => visible()?.scroll(key) ?? false,
  }, signal);
  document.addEventListener("visibilitychange", () => view?.rearm(), { signal });
  live.addEventListener("recover", () => view?.recover(), { signal });
  live.addEventListener("change", draw, { signal });
  signal.addEventListener("abort", () => clearInterval(gone));

  return (/** @type {string} */ id) => show(id, id !== "");
}
