// The network, with each link's load and the chosen stream's members.

import { hint, html, nodeOf, show, svg } from "./dom.js";
import { layout } from "./layout.js";

const [WIDTH, HEIGHT] = [840, 440];
/** A drawing of more says nothing. */
const MOST_NODES = 150;
const LONGEST_LABEL = 18;

let placed = { shape: "", points: /** @type {Map<string, Point>} */ (new Map()) };

/** The share of time in which each port is closed to best effort. @type {(plan: Plan) => Map<string, number>} */
export const loads = (plan) => new Map((plan.best_effort ?? []).map(({ port, share }) => [port, 1 - share]));

/** @type {(share: number) => string} */
export const percent = (share) => `${(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;

/** @type {(network: Network, hops: Hop[]) => Network} */
function drawable(network, hops) {
  if (network.nodes.length <= MOST_NODES) return network;
  const ports = new Set(hops.slice(0, MOST_NODES).map((hop) => hop.port));
  const links = network.links.filter((link) => ports.has(link.a) || ports.has(link.b));
  const names = new Set(links.flatMap((link) => [nodeOf(link.a), nodeOf(link.b)]));
  return { nodes: network.nodes.filter((node) => names.has(node.name)), links };
}

/** Long names differ at their ends too. @type {(name: string) => string} */
const labelOf = (name) => (name.length > LONGEST_LABEL ? `${name.slice(0, 7)}…${name.slice(8 - LONGEST_LABEL)}` : name);

/** @type {(node: NetworkNode) => Point} */
const sizeOf = ({ name, kind }) => ({ x: 18 + 7.2 * labelOf(name).length, y: kind === "bridge" ? 34 : 26 });

/** @type {(name: string) => Point} */
const place = (name) => placed.points.get(name) ?? { x: 0, y: 0 };

/** `along` is a share of the way from a port to its peer, and `aside` is in pixels. @type {(ends: string[], along: number, aside?: number) => Point} */
function between(ends, along, aside = 0) {
  const [from, to] = ends.map((port) => place(nodeOf(port)));
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const length = Math.hypot(dx, dy) || 1;
  return { x: from.x + along * dx - (aside * dy) / length, y: from.y + along * dy + (aside * dx) / length };
}

/** @type {(points: Point[]) => string} */
const through = (points) => `M${points.map(({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;

/** Each half has the load that leaves by its end. @type {(link: Link, load: Map<string, number>) => SVGElement[]} */
function drawLink(link, load) {
  return [[link.a, link.b], [link.b, link.a]].map((ends) => {
    const share = load.get(ends[0]) ?? 0;
    const title = `${ends.join(" to ")}, ${link.mbps} Mb/s: ${link.down ? "down" : `${percent(share)} reserved`}`;
    const line = { d: through([between(ends, 0), between(ends, 0.5)]), "stroke-width": 1 + 9 * Math.sqrt(share) };
    return svg("path", { class: link.down ? "link down" : "link", ...line }, svg("title", {}, title));
  });
}

/** @type {(link: Link, load: Map<string, number>) => Child} */
function drawLoad(link, load) {
  const share = Math.max(load.get(link.a) ?? 0, load.get(link.b) ?? 0);
  const { x, y } = between([link.a, link.b], 0.5);
  const label = link.down ? "down" : share > 0 && percent(share);
  return label && svg("text", { class: "small", x, y: y + 4, "text-anchor": "middle" }, label);
}

/** @type {(link: Link, hops: Hop[]) => SVGElement[]} */
function drawMembers(link, hops) {
  return [[link.a, link.b], [link.b, link.a]].flatMap((ends) =>
    (hops.find((hop) => hop.port === ends[0])?.members ?? []).map((member, index) => {
      const aside = (index % 2 ? -1 : 1) * (8 + 5 * Math.floor(index / 2));
      const d = through([between(ends, 0, aside), between(ends, 1, aside)]);
      return svg("path", { class: `route member-${member}`, d }, svg("title", {}, `member ${member}: ${ends.join(" to ")}`));
    }),
  );
}

/** @type {(node: NetworkNode, isEnd: boolean, device?: Device) => SVGElement} */
function drawNode({ name, kind }, isEnd, device) {
  const [{ x, y }, { x: width, y: height }] = [place(name), sizeOf({ name, kind })];
  const isTroubled = device?.state === "unreachable" || device?.state === "refused";
  const box = { x: x - width / 2, y: y - height / 2, width, height, rx: kind === "bridge" ? 3 : 13 };
  return svg(
    "g",
    {},
    svg("title", {}, [name, device?.state, device?.message].filter(Boolean).join(": ")),
    svg("rect", { class: `node ${kind} ${isEnd ? "end" : ""} ${isTroubled ? "troubled" : ""}`, ...box }),
    svg("text", { x, y: y + 4.5, "text-anchor": "middle" }, labelOf(name)),
  );
}

/** @type {(view: View, chosen?: StreamReport) => void} */
export function showTopology(view, chosen) {
  const hops = chosen?.answer.admitted ? chosen.answer.hops : [];
  const [network, load] = [drawable(view.network, hops), loads(view.plan)];
  const shape = JSON.stringify([network.nodes.map((node) => node.name), network.links.map((link) => [link.a, link.b])]);
  if (shape !== placed.shape) placed = { shape, points: layout(network, network.nodes.map(sizeOf), { x: WIDTH, y: HEIGHT }) };
  const ends = chosen ? [chosen.request.talker, ...chosen.request.listeners] : [];
  const devices = new Map(view.rollout.devices.map((device) => [device.name, device]));
  const drawing = svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${network.nodes.length} nodes and ${network.links.length} links` },
    ...network.links.flatMap((link) => drawLink(link, load)),
    ...network.links.flatMap((link) => drawMembers(link, hops)),
    ...network.links.map((link) => drawLoad(link, load)),
    ...network.nodes.map((node) => drawNode(node, ends.includes(node.name), devices.get(node.name))),
  );
  show("#topology", network !== view.network && hint(`Of ${view.network.nodes.length} nodes, only the chosen stream's are drawn.`), drawing);
  const members = [...new Set(hops.flatMap((hop) => hop.members))].sort();
  const keys = members.map((member) => html("span", { class: `member-${member}` }, ` ${member ? "╍╍" : "━━"} member ${member}`));
  show("#legend", "Width and figure: time reserved for streams.", ...keys);
}
