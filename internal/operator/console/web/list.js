// @ts-check
// A list with filters and pages, all of them in the address. Its rows never move by themselves.
import { api, explain, repeat } from "./api.js";
import { button, div, fill, h, update } from "./dom.js";
import { move, params, settle, visit } from "./place.js";

const typingPause = 250; // ms
const restFactor = 10; // so that an open page keeps the console busy for at most a tenth of the time

/**
 * @template Row
 * @typedef {object} Listing
 * @property {string} route
 * @property {(page: any) => Row[]} rowsOf
 * @property {(row: Row) => string} keyOf
 * @property {(rows: Row[], page: any) => import("./dom.js").Child[]} draw
 * @property {string} noun
 * @property {() => boolean} live reports whether rows may be drawn again, in their places, as they change
 */

/** Returns the button that offers what is new. It floats, so that it moves no row. @param {() => void} show */
export function newsButton(show) {
  const offer = Object.assign(button("small", show), { hidden: true });
  return {
    element: div("news", offer),
    /** @param {string} text */
    say(text) {
      offer.hidden = !text;
      fill(offer, [text]);
    },
  };
}

/** @template Row @param {Listing<Row>} listing @param {AbortSignal} signal */
export function listView({ route, rowsOf, keyOf, draw, noun, live }, signal) {
  const [rows, pager] = [div("rows", h("p", { className: "none muted" }, "Reading…")), div("pager")];
  const news = newsButton(() => load());
  const element = div("", news.element, rows, pager);
  let loading = new AbortController();
  let rested = 0; // the time before which the last query is not repeated unasked

  async function ask() {
    const query = params();
    query.delete("open");
    const began = performance.now();
    const page = await api(`${route}?${query}`, { signal: AbortSignal.any([signal, loading.signal]), patience: 120000 });
    rested = began + restFactor * (performance.now() - began);
    return page;
  }

  /** @param {{page: any, rows: Row[]}} shown */
  function show(shown) {
    visit().shown = shown;
    update(rows, [shown.rows, { ...shown.page, runs: 0, calls: 0, next: 0 }, params().get("grep")], () => draw(shown.rows, shown.page));
    update(pager, [shown.page.next, params().get("after")], () => [
      params().has("after") && button("small", () => change({ after: "" }, true), "Newest"),
      shown.page.next && Object.assign(button("small", () => change({ after: shown.page.next }, true), "Older"), { id: "older" }),
    ]);
    settle();
  }

  async function load() {
    loading.abort();
    const mine = (loading = new AbortController());
    rows.ariaBusy = "true";
    visit().shown = undefined;
    try {
      const page = await ask();
      show({ page, rows: rowsOf(page) });
    } catch (error) {
      if (mine.signal.aborted || signal.aborted) return;
      update(rows, explain(error), () => [div("banner bad", explain(error), " ", button("small", load, "Try again"))]);
    }
    rows.ariaBusy = null;
    news.say("");
  }

  /** Looks for what is new: the slower the query, the less often. */
  async function look() {
    const shown = visit().shown;
    if (!shown && !rows.ariaBusy) return load();
    if (!shown || performance.now() < rested) return;
    const page = await ask().catch(() => null); // the banner tells of a lost connection
    if (!page || signal.aborted || visit().shown !== shown) return;
    if (!shown.rows.length) return show({ page, rows: rowsOf(page) });
    const fresh = new Map(rowsOf(page).map((row) => [keyOf(row), row]));
    const known = new Set(shown.rows.map(keyOf));
    const added = [...fresh.keys()].filter((key) => !known.has(key)).length;
    news.say(added ? `Show ${added}${added === fresh.size && page.next ? "+" : ""} new ${noun}${added > 1 ? "s" : ""}` : "");
    if (live() && getSelection()?.isCollapsed) show({ page: shown.page, rows: shown.rows.map((/** @type {Row} */ row) => fresh.get(keyOf(row)) ?? row) });
  }

  /** @param {Record<string, string>} changes @param {boolean} step */
  async function change(changes, step) {
    move({ after: "", open: "", ...changes }, step);
    await load();
    if (!signal.aborted && element.getBoundingClientRect().top < 0) element.closest("main")?.scrollTo(0, 0);
  }

  if (visit().shown) queueMicrotask(() => show(visit().shown)); // once it is in the page
  repeat(signal, 4000, look);
  return { element, change };
}

/** @typedef {(changes: Record<string, string>, step: boolean) => void} Change */

/** Returns a field for a parameter, which applies as it is typed.
 * @param {string} name @param {string} label @param {Change} change @param {AbortSignal} signal */
export function textFilter(name, label, change, signal) {
  const field = h("input", { type: "search", name, placeholder: label, ariaLabel: label, value: params().get(name) ?? "", autocapitalize: "off", spellcheck: false });
  let timer = 0;
  field.oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(() => signal.aborted || change({ [name]: field.value.trim() }, false), typingPause);
  };
  return field;
}

/** Returns a menu for a parameter. A value in the address that it does not offer is added to it.
 * @param {string} name @param {string[][]} choices values and labels, the first for none @param {Change} change */
export function choiceFilter(name, choices, change) {
  const menu = h("select", { name, ariaLabel: choices[0][1], onchange: () => change({ [name]: menu.value }, true) });
  offer(menu, choices);
  return menu;
}

/** @param {HTMLSelectElement} menu @param {string[][]} choices */
function offer(menu, choices) {
  const chosen = params().get(menu.name) ?? "";
  const all = choices.some(([value]) => value === chosen) ? choices : [...choices, [chosen, chosen]];
  fill(menu, all.map(([value, label]) => h("option", { value, selected: value === chosen }, label)));
}

/** @param {Change} change */
export const timeFilter = (change) =>
  choiceFilter("since", [["", "Any time"], ["1h", "Last hour"], ["1d", "Last 24 hours"], ["7d", "Last 7 days"], ["30d", "Last 30 days"]], change);

/** @param {Change} change @param {AbortSignal} signal */
export function projectFilter(change, signal) {
  const any = ["", "Any project"];
  const menu = choiceFilter("project", [any], change);
  api("search/projects", { signal, patience: 120000 })
    .then(({ projects }) => offer(menu, [any, ...projects.map((/** @type {string} */ dir) => [dir, `${folderName(dir)} (${dir})`])]))
    .catch(() => {}); // the list says what is wrong
  return menu;
}

/** Returns a button for each parameter that has no control of its own, which takes it away. @param {string[]} names @param {Change} change */
export function chips(names, change) {
  return names.filter((name) => params().get(name)).map((name) => {
    const chip = button("small", () => (chip.remove(), change({ [name]: "" }, true)), `${name}: ${params().get(name)} ×`);
    return Object.assign(chip, { ariaPressed: "true", title: "Remove this filter" });
  });
}

/** @param {string} dir */
export const folderName = (dir) => dir.split(/[\\/]/).at(-1) ?? "";
