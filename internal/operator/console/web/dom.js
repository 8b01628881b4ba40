// @ts-check
// Builds the page from nodes alone. No text is ever parsed as markup.

/** @typedef {Node | string | false | null | undefined} Child */

// What would be invisible or would reorder other text, as package plain has it.
const hidden = /((?![ \t])[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800])/u;
const maxMarks = 200; // in one text; further escapes are written out unmarked

/** @param {string} character */
function escapeOf(character) {
  const code = character.codePointAt(0) ?? 0;
  if (character === "\n") return "\\n";
  return code > 0xffff ? "\\U" + code.toString(16).padStart(8, "0") : "\\u" + code.toString(16).padStart(4, "0");
}

/** Returns a text with its hidden characters as escapes. @param {string} text */
export function plain(text) {
  return text.split(hidden).map((part, i) => (i % 2 ? escapeOf(part) : part)).join("");
}

/** Replaces an element's children. In each text, hidden characters become marked escapes.
 * @param {Element} element @param {Child[]} children */
export function fill(element, children) {
  const nodes = document.createDocumentFragment();
  for (const child of children) {
    if (typeof child !== "string") {
      if (child) nodes.append(child);
      continue;
    }
    const parts = child.split(hidden);
    parts.slice(0, 2 * maxMarks).forEach((part, i) => {
      if (part) nodes.append(i % 2 ? h("mark", { title: "A hidden character" }, escapeOf(part)) : part);
    });
    if (parts.length > 2 * maxMarks) nodes.append(plain(parts.slice(2 * maxMarks).join("")));
  }
  element.replaceChildren(nodes);
}

/** Makes an element.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Partial<HTMLElementTagNameMap[Tag]>} properties @param {(Child | Child[])[]} children */
export function h(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  fill(element, children.flat());
  return /** @type {HTMLElementTagNameMap[Tag]} */ (element);
}

/** Like fill, but leaves an element alone while its data is the same, which keeps the focus and the selection.
 * @param {HTMLElement} element @param {unknown} data @param {() => Child[]} build */
export function update(element, data, build) {
  const key = JSON.stringify(data);
  if (drawn.get(element) === key) return;
  drawn.set(element, key);
  fill(element, build());
}
/** @type {WeakMap<HTMLElement, string>} */
const drawn = new WeakMap();

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} className @param {(Child | Child[])[]} children */
export const div = (className, ...children) => h("div", { className }, ...children);

/** @param {string} className @param {(Child | Child[])[]} children */
export const span = (className, ...children) => h("span", { className }, ...children);

/** @param {string} className @param {() => void} onclick @param {Child[]} children */
export const button = (className, onclick, ...children) => h("button", { type: "button", className, onclick }, ...children);

/** @param {string} label @param {Child[]} value */
export const fact = (label, ...value) => div("fact", h("dt", {}, label), h("dd", {}, ...value));

/** @param {string} title @param {Child[]} text */
export const empty = (title, ...text) => div("empty", h("h2", {}, title), h("p", {}, ...text));

let toastTimer = 0;

/** Says for a few seconds what an action did. @param {string} text */
export function toast(text) {
  fill(byId("toast"), [text]);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(byId("toast"), []), 5000);
}

const maxNotices = 3;

/** Says what must not be missed, on every page, until it is dismissed. @param {string} tone @param {string} text */
export function notice(tone, text) {
  const banner = div("banner " + tone, span("", text), button("small", () => banner.remove(), "Dismiss"));
  byId("notices").append(banner);
  if (byId("notices").children.length > maxNotices) byId("notices").firstChild?.remove();
}

const maxReason = 1000; // bytes, as the API counts

/** Returns a field for a reason. One that is too long is kept whole, and the field is invalid.
 * @param {Partial<HTMLInputElement>} properties */
export function reasonField(properties) {
  const field = h("input", { ...properties, autocomplete: "off" });
  field.addEventListener("input", () => {
    const over = new TextEncoder().encode(field.value).length - maxReason;
    field.setCustomValidity(over > 0 ? `The reason is ${count(over, "byte")} too long: it may have ${number(maxReason)}` : "");
  });
  return field;
}

/** Returns what to add to the news of an act that had a reason. @param {{reason_masked?: boolean}} reply */
export const masking = (reply) => (reply.reason_masked ? " A secret in the reason was masked." : "");

/** @param {number} n */
export const number = (n) => n.toLocaleString("en");

/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {number} micros */
export const money = (micros) => "$" + (micros / 1e6).toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 6 });

/** @param {number} ms */
export function duration(ms) {
  const s = Math.max(Math.round(ms / 1000), 0);
  if (s < 60) return `${s}s`;
  if (s < 3600) return `${Math.floor(s / 60)}m ${String(s % 60).padStart(2, "0")}s`;
  return s < 172800 ? `${Math.floor(s / 3600)}h ${Math.floor((s % 3600) / 60)}m` : `${Math.floor(s / 86400)} days`;
}

/** Returns a time of today by the clock, and any other with its date. @param {string} time */
export function when(time) {
  const date = new Date(time);
  const clock = date.toLocaleTimeString("en", { hourCycle: "h23" });
  return date.toDateString() === new Date().toDateString() ? clock : `${date.toLocaleDateString("en", { dateStyle: "medium" })} ${clock}`;
}

/** @param {{server?: string, tool: string}} call */
export const toolName = (call) => (call.server ? `${call.server}/${call.tool}` : call.tool);

/** @param {string} id */
export const runLink = (id) => "#/run?id=" + encodeURIComponent(id);
