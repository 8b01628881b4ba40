// @ts-check
// The second step of an answer that goes beyond one call. No pause tells a key from the first letter of a word that is typed slowly.
import { button, fill, h, span } from "./dom.js";

export function confirmation() {
  const question = span("");
  let act = () => {};
  const yes = Object.assign(button("small good", () => withdraw() && act(), "Confirm", h("kbd", {}, "Enter")), { id: "confirm" });
  const element = h("div", { className: "banner warn confirm", role: "alert", hidden: true }, question, button("small", withdraw, "Cancel", h("kbd", {}, "Esc")), yes);
  // The second half of a double click may land here.
  element.addEventListener("click", (event) => event.detail > 1 && event.stopPropagation(), { capture: true });

  /** Reports whether there was a question. */
  function withdraw() {
    const asked = !element.hidden;
    element.hidden = true;
    return asked;
  }

  return {
    element,
    withdraw,
    /** @param {import("./dom.js").Child[]} text @param {() => void} action */
    ask(text, action) {
      act = action;
      fill(question, text);
      element.hidden = false;
      yes.focus();
    },
  };
}
