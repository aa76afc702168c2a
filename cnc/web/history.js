// The latest revisions.

import { short, show, table } from "./dom.js";

/** @type {(revision: Revision) => string} */
function summary({ network_changed: isNewNetwork, added, changed, removed }) {
  const streams = Object.entries({ added, changed, removed })
    .filter(([, list]) => list.count > 0)
    .map(([verb, { count, names }]) => `${verb} ${count > 3 ? `${count} streams` : names.join(", ")}`);
  return [...(isNewNetwork ? ["new network"] : []), ...streams].join("; ");
}

/** @type {(revisions: Revision[]) => void} */
export function showHistory(revisions) {
  const list = table(["Revision", "Time", "Author", "Request", "Change"], revisions, (revision) => [
    String(revision.revision),
    short(new Date(revision.time_ms).toLocaleString("sv")),
    revision.author,
    revision.action,
    summary(revision),
  ]);
  show("#history", list);
}
