// What the CUC has discovered, and why a flow has no stream.

import { get, pause, statusOf } from "./api.js";
import { hint, html, short, show, table, time } from "./dom.js";

const POLL_MS = 1000;

/** @type {(flow: Flow | Unmatched) => HTMLElement} */
function outcome(flow) {
  if (!("stream" in flow)) return html("span", { class: "bad" }, `No match: ${flow.reason}`);
  const verdict = flow.reason ? html("div", { class: "bad" }, flow.reason) : html("div", { class: "good" }, `Admitted as ${flow.stream}`);
  return html("div", {}, verdict, ...flow.warnings.map((warning) => html("div", { class: "hint" }, warning)));
}

/** Each figure with its origin. @type {(flow: Flow | Unmatched) => HTMLElement} */
function figures(flow) {
  if (!("stream" in flow)) return html("div", {});
  const { period_ns: period, burst, size, origins } = flow;
  return html(
    "div",
    {},
    period !== null && html("div", {}, short(`every ${time(period)}, ${origins.period_ns}`)),
    burst > 1 && html("div", {}, short(`${burst} samples, ${origins.burst}`)),
    size !== null && html("div", {}, short(`${size} bytes, ${origins.size}`)),
  );
}

/** A flow that gets no stream makes no event, so this asks. @type {(signal: AbortSignal) => Promise<void>} */
export async function followFlows(signal) {
  for (let last = ""; !signal.aborted; await pause(POLL_MS)) {
    if (document.hidden) continue;
    try {
      /** @type {(Flow | Unmatched)[]} */
      const flows = (await Promise.all([get("v1/flows"), get("v1/unmatched")])).flat();
      // The count of samples changes all the time, and is not shown.
      const text = JSON.stringify(flows, (key, value) => (["measured", "answer"].includes(key) ? undefined : value));
      if (text === last) continue;
      last = text;
      const list = table(["Topic", "Protocol", "Talker", "Listener", "Figures", "Outcome"], flows, (flow) => [
        flow.topic, short(flow.protocol), short(flow.talker ?? ""), short(flow.listener ?? ""), figures(flow), outcome(flow),
      ]);
      show("#flows", flows.length ? list : hint("No application has announced a flow."));
    } catch (error) {
      // Any other failure is also the domain's, and is shown at the top.
      if (statusOf(error) === 404) return show("#flows", hint("The CUC runs apart from this CNC. `takt flows URL` shows its flows."));
    }
  }
}
