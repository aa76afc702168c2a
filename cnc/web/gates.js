// Gate lists on a common time axis: the chosen stream's ports, or else the busiest.

import { hint, show, svg, time } from "./dom.js";
import { loads, percent } from "./topology.js";

const [WIDTH, LEFT, RIGHT, ROW, AXIS] = [840, 150, 110, 22, 22];
const SPAN = WIDTH - LEFT - RIGHT;
const MOST_PORTS = 40;
const BUSIEST = 10;

/** @typedef {{from: number, to: number}} Range */
/** @typedef {{start: number, length: number}} Opening */

/** @type {(list: GateList) => Opening[]} */
function reserved(list) {
  let end = list.base_ns;
  const entries = list.entries.map(({ gates, duration_ns: length }) => ({ gates, length, start: (end += length) - length }));
  return entries.filter((entry) => !(entry.gates & 1));
}

/** One path for all openings, which repeat. Each is at least a pixel wide. @type {(openings: Opening[], every: number, range: Range, y: number) => string} */
function bars(openings, every, { from, to }, y) {
  const scale = SPAN / (to - from);
  /** By their first pixel, so that thousands of windows cost no more than the picture has room for. */
  const widths = /** @type {Map<number, number>} */ (new Map());
  for (const { start, length } of openings) {
    const step = every * Math.ceil(1 / (every * scale));
    for (let at = start + Math.ceil((from - start - length) / every) * every; at < to; at += step) {
      const [left, right] = [Math.max(at, from), Math.min(at + length, to)].map((moment) => Math.round((moment - from) * scale));
      if (at + length > from) widths.set(left, Math.max(widths.get(left) ?? 1.5, right - left));
    }
  }
  return [...widths].map(([left, width]) => `M${LEFT + left} ${y}h${width}v${ROW - 6}h${-width}z`).join("");
}

/** @type {(range: Range, height: number) => SVGElement[]} */
function axis({ from, to }, height) {
  const rough = Math.max(1, (to - from) / 7);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((digit) => digit * decade >= rough) ?? 10);
  const marks = [];
  for (let at = Math.ceil(from / step) * step; at <= to; at += step) {
    const x = LEFT + ((at - from) * SPAN) / (to - from);
    marks.push(svg("path", { class: "tick-line", d: `M${x} ${AXIS - 5}V${height}` }));
    marks.push(svg("text", { class: "small", x, y: 12, "text-anchor": "middle" }, time(at)));
  }
  return marks;
}

/** From just before the talker's window until just after the last. @type {(windows: Reservation["windows"]) => Range} */
function passage(windows) {
  const from = Math.min(...windows.map((window) => window.start_ns));
  const to = Math.max(...windows.map((window) => window.start_ns + window.length_ns));
  return { from: Math.max(0, from - (to - from) / 10), to: to + (to - from) / 10 };
}

/** @type {(plan: Plan, chosen: StreamReport | undefined, isWholeCycle: boolean) => void} */
export function showGates(plan, chosen, isWholeCycle) {
  const [load, hops] = [loads(plan), chosen?.answer.admitted ? chosen.answer.hops : []];
  const held = plan.reservations?.find((reservation) => reservation.streams.includes(chosen?.request.name ?? ""));
  const own = (held?.windows ?? []).filter((window) => hops.some((hop) => hop.port === window.port));
  const ports = own.length
    ? own.toSorted((a, b) => a.start_ns - b.start_ns).map((window) => window.port)
    : [...load].sort((a, b) => b[1] - a[1]).slice(0, BUSIEST).map(([port]) => port);
  const lists = ports.slice(0, MOST_PORTS).flatMap((port) => plan.ports.find((list) => list.port === port) ?? []);
  if (!lists.length) return show("#gates", hint("No port has a gate list."));

  const range = own.length && !isWholeCycle ? passage(own) : { from: 0, to: Math.max(...lists.map((list) => list.cycle_ns)) };
  const rows = lists.map((list, index) => {
    const y = AXIS + index * ROW;
    const windows = own.filter(({ port }) => port === list.port).map((window) => ({ start: window.start_ns, length: window.length_ns }));
    const member = hops.find((hop) => hop.port === list.port)?.members[0] ?? 0;
    return svg(
      "g",
      {},
      svg("title", {}, `${list.port}: ${list.entries.length} entries`),
      svg("text", { x: LEFT - 8, y: y + 13, "text-anchor": "end" }, list.port.length > 20 ? `…${list.port.slice(-19)}` : list.port),
      svg("rect", { class: "open", x: LEFT, y, width: SPAN, height: ROW - 6 }),
      svg("path", { class: "others", d: bars(reserved(list), list.cycle_ns, range, y) }),
      held && svg("path", { class: `own member-${member}`, d: bars(windows, held.every_ns, range, y) }),
      svg("text", { class: "small", x: LEFT + SPAN + 8, y: y + 12 }, `${percent(load.get(list.port) ?? 0)} of ${time(list.cycle_ns)}`),
    );
  });
  const height = AXIS + lists.length * ROW;
  const label = `Gate lists of ${lists.map((list) => list.port).join(", ")}`;
  const caption = own.length ? "Coloured: the chosen stream's windows. Dark: other streams'. Light: best effort." : "The busiest ports. Light: best effort.";
  show("#gates", svg("svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": label }, ...axis(range, height), ...rows), hint(caption));
}
