// The form for a new stream. Only what has passed a dry run can be added.

import { Failure, send, within } from "./api.js";
import { find, html, setOptions, show } from "./dom.js";
import { describe, explain } from "./stream.js";

const form = find("#add", HTMLFormElement);
const apply = find("#apply", HTMLButtonElement);

/** @type {{domain: string, network: Network}} */
let target = { domain: "", network: { nodes: [], links: [] } };
/** Counts edits, so that the answer to an older form does not open the way for a newer one. */
let edits = 0;

/** The server reads times such as `500us` itself. @type {() => Record<string, unknown>} */
function request() {
  const data = new FormData(form);
  const times = ["period_ns", "max_latency_ns", "max_jitter_ns"].map((field) => [field, String(data.get(field)).trim()]);
  return {
    name: data.get("name"),
    talker: data.get("talker"),
    listeners: data.getAll("listeners"),
    frame_bytes: Number(data.get("frame_bytes")),
    redundancy: Number(data.get("redundancy")),
    time_aware: data.has("time_aware"),
    ...Object.fromEntries(times.filter(([, text]) => text)),
  };
}

function forget() {
  edits += 1;
  apply.disabled = true;
  show("#outcome");
}

/** Returns the name of the stream if it fits. @type {(isDryRun: boolean) => Promise<string | undefined>} */
async function submit(isDryRun) {
  forget();
  const [stream, asked] = [request(), edits];
  const path = within(target.domain, `streams/${encodeURIComponent(String(stream.name))}?dry_run=${isDryRun}`);
  try {
    const response = await send(path, { method: "PUT", body: JSON.stringify(stream), headers: { "if-none-match": "*" } });
    /** @type {Admitted} */
    const answer = await response.json();
    if (isDryRun && asked !== edits) return undefined;
    const verdict = isDryRun ? `${answer.name} fits. Nothing has changed yet.` : `${answer.name} is added.`;
    show("#outcome", html("p", { class: "good" }, verdict), ...describe(answer, target.network));
    apply.disabled = !isDryRun;
    return answer.name;
  } catch (error) {
    const problem = error instanceof Failure ? error.problem : { status: 0, detail: String(error) };
    const detail = problem.status === 412 ? "The domain has a stream of this name." : problem.detail;
    show("#outcome", ...(problem.reason ? explain(problem.reason) : [html("p", { class: "bad" }, detail)]));
    return undefined;
  }
}

/** @type {(added: (name: string) => void) => void} */
export function startForm(added) {
  form.addEventListener("input", forget);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    void submit(true);
  });
  apply.addEventListener("click", async () => {
    // The button is about to be disabled, and would take the focus with it.
    find("#try", HTMLButtonElement).focus();
    const name = await submit(false);
    if (name !== undefined) added(name);
  });
}

/** @type {(domain: string, network: Network) => void} */
export function updateForm(domain, network) {
  if (domain !== target.domain) forget();
  target = { domain, network };
  const stations = network.nodes.filter((node) => node.kind === "station").map((node) => node.name);
  ["talker", "listeners"].forEach((name) => setOptions(find(`#add [name=${name}]`, HTMLSelectElement), stations));
}
