// @ts-check
// The lines of an argument or a result.
import { count, div, h, span } from "./dom.js";

/** @typedef {{name: string, kind: string, lines: string[], omitted_bytes?: number, folded_lines?: number}} Field */

const mostBlanks = 200; // that are marked in one line

/** @param {Field} field @param {string} text */
export function line(field, text) {
  const mark = text.charAt(0);
  if (field.kind !== "diff") return div("line", spaced(text));
  if (field.folded_lines && mark === "⋯") return div("line muted", span("sign", mark), span("", text.slice(1)));
  if (!"+- ".includes(mark)) return div("line", span("sign"), span("", spaced(text)));
  return div("line " + ({ "+": "added", "-": "removed" }[mark] ?? ""), span("sign", mark), span("", spaced(text.slice(1))));
}

/** Shows the white space that could mislead: a tab, spaces that end a line, and padding that would push
 * the rest of it out of sight. @param {string} text */
function spaced(text) {
  const parts = text.split(/([ \t]{40,}|\t| +$)/);
  const shown = parts.slice(0, 2 * mostBlanks).map((part, i) => {
    if (i % 2 === 0) return part;
    if (part.length < 40) return span(part === "\t" ? "tab" : "trailing", part);
    return h("mark", { title: "White space" }, count(part.length, "space") + (part.includes("\t") ? " or tabs" : ""));
  });
  return [...shown, parts.slice(2 * mostBlanks).join("")];
}
