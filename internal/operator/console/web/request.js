// @ts-check
// One waiting call, with the controls that answer it.
import { api, explain, Refusal } from "./api.js";
import { confirmation } from "./confirm.js";
import { button, count, div, fact, fill, h, masking, money, notice, number, reasonField, runLink, span, toast, toolName, update } from "./dom.js";
import { followUp, whyGone } from "./fate.js";
import { line } from "./fields.js";
import { countdown, live } from "./live.js";

/**
 * @typedef {import("./api.js").Waiting & {offer?: {project: string, rules: string[]}, runs_commands?: boolean}} Waiting
 * @typedef {import("./fields.js").Field} Field
 */

const settle = 500; // ms between showing a request and taking its answer, so that a double click answers only one
const modeRule = "gatekeeper@1:approval-required";
const mostLines = 20000; // the API's limit

/** @param {Waiting} request @param {(settled: boolean) => void} answered */
export function requestView(request, answered) {
  const { id } = request;
  const facts = h("dl", { className: "facts" });
  const args = div("args", h("p", { className: "muted" }, "Loading the arguments…"));
  const problem = h("p", { className: "banner bad", role: "alert", hidden: true });
  const ended = h("div", { className: "banner warn ended", role: "alert", hidden: true });
  const reach = span("alarm");
  const unread = span("");
  const second = confirmation();
  const reason = reasonField({ id: "reason", placeholder: "Reason (optional). Enter denies", ariaLabel: "Reason, which the agent gets with a denial. Enter denies" });
  /** @param {string} key @param {string} name @param {string} className @param {string} label @param {() => void} action */
  const control = (key, name, className, label, action) =>
    Object.assign(button(className, action, label, h("kbd", {}, key)), { id: name, ariaKeyShortcuts: key, disabled: true });
  const tool = toolName(request);
  const approve = control("y", "approve", "good", "Approve", () => answer("approve", {}, `Approved ${tool}`));
  const deny = control("n", "deny", "danger", "Deny", () => answer("deny", {}, `Denied ${tool}`));
  /** @param {string} time @param {object} grant */
  const propose = (time, grant) => second.ask([`Approve every call of ${tool} for ${time}`, unread, "?"], () => answer("approve", grant, `Approved ${tool} for ${time}`));
  const briefly = control("t", "grant-time", "small", "10 minutes", () => propose("10 minutes", { for_seconds: 600 }));
  const always = control("a", "grant-run", "small", "the rest of the run", () => propose("the rest of the run", { always: true }));
  const offered = (request.offer?.rules ?? []).map((value) => h("input", { className: "offered", value, size: Math.min(value.length + 4, 48), spellcheck: false, ariaLabel: "Rule to remember" }));
  const remember = Object.assign(button("small", () => {
    const rules = offered.map((input) => input.value.trim()).filter(Boolean);
    const kept = rules.join(", ");
    second.ask([`Approve, and allow ${kept} in this project from now on?`], () => answer("approve", { remember: true, rules }, `Approved ${tool}, and remembered ${kept}`));
  }, "Approve and remember"), { id: "remember", disabled: true });
  let armed = false;
  let seen = false; // the arguments have been shown
  let busy = false;
  let arming = 0;
  /** @type {(() => void) | null} Loads the arguments again, while they have failed to. */
  let reload = null;

  function enable() {
    deny.disabled = !armed || busy || !ended.hidden;
    approve.disabled = deny.disabled || !seen || Boolean(request.altered) || request.approved_by.includes(live.me);
    remember.disabled = approve.disabled;
    briefly.disabled = always.disabled = approve.disabled || !request.grantable;
    if (approve.disabled) second.withdraw();
  }

  /** Takes no answer until the request has been in view, and no answer tried, for a moment. */
  function rearm() {
    clearTimeout(arming);
    armed = false;
    enable();
    arming = setTimeout(() => {
      armed = seen || Boolean(reload);
      enable();
    }, settle);
  }

  /** @param {unknown} error */
  function report(error) {
    problem.hidden = false;
    fill(problem, [explain(error)]);
  }

  /** @param {string} verb @param {object} grant @param {string} done */
  async function answer(verb, grant, done) {
    if (!reason.validity.valid) return report(reason.validationMessage);
    problem.hidden = busy = true;
    enable();
    try {
      /** @type {Waiting & {reason_masked?: boolean}} */
      const after = await api(`requests/${id}/${verb}`, { body: { ...grant, reason: reason.value } });
      const missing = verb === "approve" ? after.approvers - after.approved_by.length : 0;
      toast(`${done}.${missing > 0 ? ` It needs ${count(missing, "more approval")}.` : ""}${masking(after)}`);
      if (verb === "approve" && missing <= 0) followUp(request);
      answered(missing <= 0);
    } catch (error) {
      const status = error instanceof Refusal ? error.status : 0;
      const what = `Your answer to ${tool} (${id.slice(0, 8)})`;
      let text = `${what} ${status ? "failed" : "may not have arrived"}. ${explain(error)}`;
      if (status === 404 || status === 409) text = `${what} came too late, and changed nothing.`;
      if (element.isConnected) report(text);
      else notice("bad", text); // the operator has moved on
    }
    busy = false;
    enable();
    live.dispatchEvent(new Event("change"));
  }

  /** @param {boolean} whole */
  async function load(whole) {
    try {
      /** @type {{fields: Field[], omitted_fields: number}} */
      const layout = await api(`requests/${id}/layout` + (whole ? "?lines=" + mostLines : "?fold=1"));
      const more = () => (whole ? span("", "See it whole with ", h("code", {}, "gatekeeper pending " + id.slice(0, 8))) : button("small more", () => load(true), "Show all"));
      const cut = (/** @type {string} */ what) => div("cut", span("", what + " not shown."), more());
      const lost = layout.omitted_fields > 0 || layout.fields.some((f) => f.omitted_bytes);
      fill(args, [
        lost && div("banner warn", "The arguments are long, and a part of them is not shown."),
        ...layout.fields.map((f) => div("field " + f.kind, div("label", f.name), div("lines", f.lines.map((text) => line(f, text))),
          Boolean(f.folded_lines) && !f.omitted_bytes && cut(count(f.folded_lines ?? 0, "unchanged line")),
          Boolean(f.omitted_bytes) && cut(count(f.omitted_bytes ?? 0, "more byte")))),
        layout.omitted_fields > 0 && cut(count(layout.omitted_fields, "more argument")),
        request.altered && div("banner bad", "The stored arguments are not those that the agent sent. This request can only be denied."),
        !request.altered && !layout.fields.length && h("p", { className: "muted" }, "The call has no arguments."),
      ]);
      if (!seen) rearm();
      [seen, reload] = [true, null];
    } catch (error) {
      reload = () => load(whole);
      fill(args, [div("cut", span("", explain(error)), button("small", reload, "Try again"))]);
      seen = false;
      rearm(); // it can still be denied
    }
  }

  reason.addEventListener("keydown", (event) => {
    if (event.key === "Escape") reason.blur();
    if (event.key === "Enter" && !event.isComposing && !event.repeat) deny.click();
  });
  /** The mode's own rule asks about every call, so it must not drown out a pack's. @param {boolean} routine */
  const rules = (routine) => request.findings.filter((f) => (f.rule === modeRule) === routine)
    .map((f) => div(routine ? "rule routine" : "rule", span("", f.message), h("code", {}, f.rule)));
  const body = div("body",
    div("title", h("h1", {}, tool), span("id", id.slice(0, 8)), h("a", { className: "back", href: "#/" }, "← Queue")),
    facts, rules(false), args, rules(true));
  // Many systems hide scroll bars, and padding could then keep the end of a command out of sight.
  const below = button("small below", () => body.scrollBy({ top: 0.8 * body.clientHeight }), "More below ↓");
  const measure = () => (below.hidden = args.getBoundingClientRect().bottom <= body.getBoundingClientRect().bottom + 1);
  const sizes = new ResizeObserver(measure);
  [body, args].forEach((box) => sizes.observe(box));
  body.addEventListener("scroll", measure);
  // On a phone, the answers that go beyond this call would leave no room for it.
  const wider = button("small wider", () => element.classList.add("widened"), "Approve more than this call…");
  const element = h("article", { className: "request" }, body,
    div("answer", below, ended, problem, second.element, div("controls", reason, deny, approve), (offered.length > 0 || request.grantable) && wider,
      offered.length > 0 && div("grants remember", offered, remember, span("muted", `in ${request.offer?.project}, across runs`)),
      div("options",
        request.grantable
          ? div("grants", span("muted", "Approve every call of this tool for"), briefly, always, reach, request.runs_commands && span("alarm", "It runs commands, so that is any command."))
          : span("muted", "A pack or the ask list asks about this call, so its tool cannot be approved whole."),
        span("keys muted", h("kbd", {}, "j"), h("kbd", {}, "k"), "move", h("kbd", {}, "↓"), "scroll", h("kbd", {}, "r"), "reason"))));
  element.dataset.id = id;
  load(false);

  return {
    element,
    busy: () => busy,
    writing: () => reason.value !== "" || [reason, ...offered].some((input) => input === document.activeElement),
    rearm,
    withdraw: second.withdraw,
    /** @param {Waiting} current @param {Waiting[]} all */
    update(current, all) {
      request = current;
      ended.hidden = true;
      enable();
      const others = all.filter((w) => w.id !== id && w.grantable && w.run === current.run && w.caller === current.caller && toolName(w) === tool);
      fill(reach, [others.length > 0 && `with ${number(others.length)} more now waiting`]);
      fill(unread, [others.length > 0 && `, with ${number(others.length)} more now waiting, unread`]);
      update(facts, current, () => [
        fact("Run", h("a", { href: runLink(current.run) }, current.run)),
        current.caller && fact("Caller", current.caller),
        fact("Budget left", budget(current.budget_left)),
        fact("Lapses in", countdown(current.expires)),
        current.approvers > 1 && fact("Approvals", `${current.approved_by.length} of ${current.approvers}`, current.approved_by.length > 0 && `: ${current.approved_by.join(", ")}`),
      ]);
    },
    /** Says that the request has gone, and takes no more answers. @param {HTMLElement} next */
    async close(next) {
      const why = span("");
      fill(ended, [span("", "This request is no longer waiting. ", why), next]);
      ended.hidden = false;
      enable();
      fill(why, [await whyGone(request)]);
    },
    /** Drops the errors that a lost connection left. */
    recover() {
      problem.hidden = true;
      reload?.();
    },
    /** Returns what a key would do. One that comes too early puts off the moment from which they count. @param {string} key */
    answer(key) {
      const target = { y: approve, n: deny, t: briefly, a: always }[key];
      if (!armed) rearm();
      return target?.disabled ? undefined : () => element.isConnected && target?.click();
    },
    focusReason() {
      reason.focus();
      return true;
    },
    /** @param {string} key */
    scroll(key) {
      const [page, all] = [0.8 * body.clientHeight, body.scrollHeight];
      const top = { ArrowDown: 48, ArrowUp: -48, PageDown: page, PageUp: -page, End: all, Home: -all }[key];
      if (top) body.scrollBy({ top });
      return Boolean(top);
    },
  };
}

/** @param {import("./api.js").Budget} left */
function budget(left) {
  const limits = [left.calls !== undefined && count(left.calls, "call"), left.cost_micros !== undefined && money(left.cost_micros)];
  return limits.filter(Boolean).join(" and ") || "Unlimited";
}
