// @ts-check
// Signs in, and shows the page that the address names.
import { api, explain, Refusal, setToken, token } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { follow, live } from "./live.js";
import { queuePage } from "./queue.js";
import { runPage } from "./run.js";
import { runsPage } from "./runs.js";

let leave = new AbortController();
let signedIn = false;
/** @type {((id: string) => void) | null} Set while the queue is shown. */
let pick = null;

function route() {
  const [path, query] = location.hash.slice(1).split(/\?(.*)/s);
  const onRuns = path === "/runs" || path === "/run";
  byId("nav-queue").ariaCurrent = onRuns ? null : "page";
  byId("nav-runs").ariaCurrent = onRuns ? "page" : null;
  if (onRuns || !pick) {
    leave.abort();
    leave = new AbortController();
    pick = onRuns ? null : queuePage(byId("page"), leave.signal);
    byId("page").scrollTo(0, 0);
  }
  if (path === "/runs") runsPage(byId("page"), leave.signal);
  if (path === "/run") runPage(byId("page"), leave.signal, new URLSearchParams(query).get("id") ?? "");
  pick?.(path.match(/^\/requests\/([\w-]+)$/)?.[1] ?? "");
}

/** @param {string} problem */
function signInPage(problem) {
  const input = h("input", { id: "token", type: "password", required: true, autocomplete: "current-password" });
  const remember = h("input", { type: "checkbox" });
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    setToken(input.value.trim(), remember.checked);
    start();
  };
  fill(byId("page"), [h("form", { className: "card sign-in", onsubmit },
    h("h1", {}, "Sign in"),
    h("p", { className: "muted" }, "Open the link that ", h("code", {}, "gatekeeper console"), " printed, or enter your operator token."),
    problem && h("p", { className: "banner bad", role: "alert" }, problem),
    h("label", { htmlFor: "token" }, "Token"), input,
    h("label", { className: "check" }, remember, "Stay signed in on this device"),
    h("button", { className: "primary" }, "Sign in"))]);
  input.focus();
}

/** @param {boolean} state */
function setSignedIn(state) {
  signedIn = state;
  byId("nav").hidden = byId("account").hidden = !state;
  leave.abort();
  pick = null;
}

async function start() {
  // The link's token is in the fragment, which no server or proxy sees. It must not stay in the address bar.
  const given = location.hash.match(/^#token=(.*)$/)?.[1];
  if (given !== undefined) {
    setToken(given, true);
    history.replaceState(null, "", "#/");
  }
  if (signedIn) return route();
  if (!token()) return signInPage("");
  try {
    live.me = (await api("me")).name;
  } catch (error) {
    const refused = error instanceof Refusal && error.status === 401;
    if (refused) setToken("", false);
    return signInPage(refused ? "That token is not accepted. A link lasts only as long as the console that printed it." : explain(error));
  }
  if (signedIn) return;
  fill(byId("me"), [live.me]);
  setSignedIn(true);
  route();
  await follow();
  setSignedIn(false);
  start();
}

byId("sign-out").onclick = () => {
  setToken("", false);
  location.reload();
};
byId("notify").hidden = !("Notification" in window) || Notification.permission !== "default";
byId("notify").onclick = async () => {
  byId("notify").hidden = (await Notification.requestPermission()) !== "default";
};
addEventListener("hashchange", start);
addEventListener("storage", () => signedIn || start()); // another tab has signed in
start();
