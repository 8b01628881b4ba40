// @ts-check
// Tells the queue's keys from text. A sentence holds every one of them, and may be typed where no field has the focus.
import { toast } from "./dom.js";

/**
 * @typedef {object} Keyed What the keys act on.
 * @property {(step: number) => void} move
 * @property {(key: string) => (() => void) | undefined} answer returns what the key would do to the open request, if that takes an answer
 * @property {() => boolean} withdraw drops an answer that waits to be confirmed, and reports whether there was one
 * @property {() => boolean} reason goes to the reason, and reports whether there is one
 * @property {(key: string) => boolean} scroll reports whether the key is one that scrolls
 */

const alone = 400; // ms in which no other key may follow an answer, or it was the start of a word

/** @param {Keyed} target @param {AbortSignal} signal */
export function listen(target, signal) {
  // Only an act ends typing, and never a pause: people stop to think in mid-sentence.
  let typing = false;
  /** @type {{key: string, act: () => void, timer: number} | null} An answer that waits to prove alone. */
  let held = null;

  function release() {
    const last = held;
    clearTimeout(held?.timer);
    held = null;
    return last;
  }

  function refuse() {
    release();
    typing = true;
    toast("That looks like text, so keys answer nothing. Esc turns them back on.");
  }

  function resume() {
    release();
    typing = false;
  }

  /** @param {KeyboardEvent} event */
  function press(event) {
    const { key } = event;
    const text = [...key].length === 1 || ["Backspace", "Dead", "Process", "Unidentified"].includes(key);
    const withdrawn = (text || key === "Escape") && target.withdraw();
    if (key === "Escape" || key === "Tab") return resume();
    if (event.target instanceof HTMLInputElement) {
      release();
      typing = key !== "Enter" || event.isComposing;
      return;
    }
    if (event.metaKey || event.ctrlKey !== event.altKey) return; // both together are AltGr, which makes letters
    if (key === "Enter" && event.repeat) return event.preventDefault(); // it would confirm what it has just proposed
    if (withdrawn || (typing && (text || key === "Enter"))) {
      event.preventDefault(); // a space or Enter would press the button that has the focus
      return refuse();
    }
    if (held && text && key !== held.key) {
      if (key !== "j" || !"yn".includes(held.key)) {
        event.preventDefault();
        return refuse();
      }
      release()?.act(); // no word starts like this
    }
    if (key === " " && event.target instanceof HTMLButtonElement) return;
    if (target.scroll(key === " " ? (event.shiftKey ? "PageUp" : "PageDown") : key)) return event.preventDefault();
    if (text && key !== " ") command(event);
  }

  /** @param {KeyboardEvent} event */
  function command(event) {
    const { key } = event;
    event.preventDefault();
    if (key === "j" || key === "k") return target.move(key === "j" ? 1 : -1);
    if (key === "r" && target.reason()) return;
    if (!"ynta".includes(key)) return refuse();
    const act = target.answer(key);
    if (act && !held && !event.repeat) held = { key, act, timer: setTimeout(() => release()?.act(), alone) };
  }

  addEventListener("keydown", press, { signal });
  addEventListener("pointerdown", resume, { signal });
  signal.addEventListener("abort", release);
}
