// @ts-check
// Signs in, and shows the page that the address names.
import { api, explain, Refusal, setToken, superseded, token } from "./api.js";
import { callPage } from "./call.js";
import { callsPage } from "./calls.js";
import { byId, fill, h } from "./dom.js";
import { grantsPage } from "./grants.js";
import { follow, live, trouble } from "./live.js";
import { arrive, settle } from "./place.js";
import { queuePage } from "./queue.js";
import { runPage } from "./run.js";
import { runsPage } from "./runs.js";

let leave = new AbortController();
let signedIn = false;
let retry = 0;
/** @type {((id: string) => void) | null} Set while the queue is shown. */
let pick = null;

/** @type {Record<string, [string, (page: HTMLElement, signal: AbortSignal) => void]>} Each page but the queue, with its tab. */
const pages = {
  "/runs": ["runs", runsPage], "/run": ["runs", runPage], "/calls": ["calls", callsPage], "/call": ["calls", callPage], "/grants": ["grants", grantsPage],
};

function route() {
  const [path] = location.hash.slice(1).split("?");
  const [tab, show] = Object.hasOwn(pages, path) ? pages[path] : ["queue", null];
  for (const link of byId("nav").children) link.ariaCurrent = link.id === "nav-" + tab ? "page" : null;
  if (show || !pick) {
    leave.abort();
    leave = new AbortController();
    arrive();
    pick = show ? null : queuePage(byId("page"), leave.signal);
    show?.(byId("page"), leave.signal);
    settle();
  }
  pick?.(path.match(/^\/requests\/([\w-]+)$/)?.[1] ?? "");
}

/** @param {string} problem */
function signInPage(problem) {
  const input = h("input", { id: "token", type: "password", required: true, autocomplete: "current-password" });
  const remember = h("input", { type: "checkbox" });
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    // Mail and chat programs put quotes and invisible characters around what is copied.
    const given = input.value.replace(/^[\s\p{Cf}\p{Quotation_Mark}`]+|[\s\p{Cf}\p{Quotation_Mark}`]+$/gu, "");
    if (!/^[ -~]+$/.test(given)) return signInPage("That is not a token: it has characters that no token has. Copy it again.");
    setToken(given, remember.checked);
    start();
  };
  const provider = h("p", { hidden: true }, h("a", { href: "sign-in" }, "Sign in with your identity provider"));
  fetch("sign-in/offered").then((reply) => reply.json()).then((offered) => { provider.hidden = !offered; }, () => {});
  fill(byId("page"), [h("form", { className: "card sign-in", onsubmit },
    h("h1", {}, "Sign in"), provider,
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
    const before = token();
    setToken(given, true);
    history.replaceState(null, "", "#/");
    if (signedIn && token() !== before) return location.reload();
  }
  clearTimeout(retry);
  if (signedIn) return route();
  if (!token()) return signInPage("");
  const asked = token();
  const me = await api("me", { patience: 10000 }).catch((error) => error);
  if (signedIn || token() !== asked) return; // a later start has taken over
  trouble("");
  if (me instanceof Refusal && me.status === 401) {
    setToken("", false);
    return signInPage("That token is not accepted. A link lasts only as long as the console that printed it, and a sign-in as long as its provider says.");
  }
  if (me instanceof Refusal && me.status === 429) return signInPage(explain(me));
  if (me instanceof Error) {
    trouble(explain(me) + " This page keeps trying.");
    retry = setTimeout(start, 2000);
    return;
  }
  live.me = me.name;
  fill(byId("me"), [live.me]);
  setSignedIn(true);
  route();
  await follow();
  setSignedIn(false);
  start();
}

function signOut() {
  setToken("", false);
  location.reload();
}

// A tab that was duplicated has a copy of the token, which no other tab can remove.
const signOuts = new BroadcastChannel("sign-out");
signOuts.onmessage = (event) => signedIn && event.data === live.me && signOut();
byId("sign-out").onclick = () => {
  signOuts.postMessage(live.me);
  signOut();
};
byId("notify").hidden = !("Notification" in window) || Notification.permission !== "default";
byId("notify").onclick = async () => {
  byId("notify").hidden = (await Notification.requestPermission()) !== "default";
};
addEventListener("hashchange", start);
addEventListener("storage", superseded);
start();
