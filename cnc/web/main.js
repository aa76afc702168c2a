// Loads one domain, and again after each of its events.

import { startForm, updateForm } from "./add.js";
import { follow, get, load, pause, signIn, statusOf } from "./api.js";
import { find, setOptions, short, show } from "./dom.js";
import { followFlows } from "./flows.js";
import { showGates } from "./gates.js";
import { showHistory } from "./history.js";
import { showStream } from "./stream.js";
import { showStreams } from "./streams.js";
import { showTopology } from "./topology.js";

/** Between two loads, so that a burst of changes costs few. */
const REST_MS = 200;
const RETRY_MS = 2000;

const domains = find("#domain", HTMLSelectElement);
const filter = find("#filter", HTMLInputElement);
const wholeCycle = find("#whole-cycle", HTMLInputElement);
const login = find("#login", HTMLFormElement);

const asked = new URLSearchParams(location.search);
let chosen = asked.get("stream") ?? undefined;
let view = /** @type {View | undefined} */ (undefined);
let watching = new AbortController();

/** @type {(error?: unknown) => void} */
function report(error) {
  const trouble = find("#trouble", HTMLElement);
  const message = statusOf(error) === 0 && error instanceof TypeError ? "The server does not answer." : /** @type {Error | undefined} */ (error)?.message;
  [trouble.textContent, trouble.hidden] = [message ?? "", !error];
  if (statusOf(error) === 401) {
    watching.abort();
    [login.hidden, find("main", HTMLElement).hidden] = [false, true];
    find("#token", HTMLInputElement).focus();
  }
}

function showChosen() {
  if (!view) return;
  const stream = view.streams.find(({ request }) => request.name === chosen);
  showTopology(view, stream);
  showStream(stream, view.network);
  showGates(view.plan, stream, wholeCycle.checked);
  const query = new URLSearchParams({ domain: domains.value, ...(stream && { stream: stream.request.name }) });
  history.replaceState(null, "", `?${query}`);
}

function showAll() {
  if (!view) return;
  const { rollout, streams } = view;
  const admitted = streams.filter(({ answer }) => answer.admitted).length;
  const state = short(rollout.state, { configured: "good", failed: "bad" }[rollout.state]);
  show("#status", `Revision ${rollout.revision} is `, state, `. ${admitted} of ${streams.length} streams are admitted.`);
  find("main", HTMLElement).hidden = false;
  showStreams(streams, filter.value, chosen);
  showChosen();
  showHistory(view.revisions);
  updateForm(domains.value, view.network);
}

/** Follows the chosen domain until another is chosen. */
function watch() {
  watching.abort();
  const [domain, { signal }] = [domains.value, (watching = new AbortController())];
  let [isLoading, isStale] = [false, false];
  const refresh = async () => {
    isStale = true;
    if (isLoading) return;
    for (isLoading = true; isStale && !signal.aborted; await pause(REST_MS)) {
      isStale = false;
      try {
        const loaded = await load(domain);
        if (signal.aborted) return;
        view = loaded;
        showAll();
        report();
      } catch (error) {
        isStale = true;
        if (!signal.aborted) report(error);
        await pause(RETRY_MS);
      }
    }
    isLoading = false;
  };
  void follow(domain, signal, () => void refresh());
  void followFlows(signal);
}

/** @type {() => Promise<void>} */
async function start() {
  try {
    /** @type {string[]} */
    const names = await get("v1/domains");
    if (!names.length) throw new Error("No domain has a network yet. `takt put scenario FILE` makes one.");
    setOptions(domains, names);
    domains.value = [asked.get("domain"), "default"].find((name) => name && names.includes(name)) ?? names[0];
    login.hidden = true;
    watch();
  } catch (error) {
    report(error);
    if (statusOf(error) !== 401) setTimeout(start, RETRY_MS);
  }
}

login.addEventListener("submit", (event) => {
  event.preventDefault();
  signIn(find("#token", HTMLInputElement).value);
  login.reset();
  void start();
});
domains.addEventListener("change", watch);
domains.addEventListener("focus", () => void get("v1/domains").then((names) => setOptions(domains, names), report));
filter.addEventListener("input", () => view && showStreams(view.streams, filter.value, chosen));
wholeCycle.addEventListener("change", showChosen);
find("#streams", HTMLElement).addEventListener("change", ({ target }) => {
  chosen = target instanceof HTMLInputElement ? target.value : undefined;
  showChosen();
});
startForm((name) => {
  chosen = name;
  showAll();
});
void start();
