// Draws the network. Each half of a link has the colour of the direction that starts there.

import { send } from "./api.js";
import { Camera } from "./camera.js";
import { set, show, svg } from "./dom.js";
import { delay, end, percent } from "./format.js";

const MARKS = {
  switch: () => svg("circle", { class: "mark", r: 11 }),
  router: () => svg("circle", { class: "mark", r: 10 }),
  host: () => svg("rect", { class: "mark", x: -7, y: -6, width: 14, height: 12, rx: 2 }),
  monitor: () => svg("path", { class: "mark", d: "M0-8 8 0 0 8-8 0z" }),
};
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOMS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5, 0: 0 };
/** Between parallel links, in the map's units. */
const SPACING = 4;
/** A link that is this long on the screen has room for its values, and full-sized marks. */
const ROOMY_PIXELS = 90;

const key = (...parts) => JSON.stringify(parts);
export const linkKey = (link) => key(link.from, link.port, link.to, link.port ?? link.to_port);
const pairKey = (link) => key(...[link.from, link.to].sort());
const at = ({ x, y }) => `translate(${x} ${y})`;
const along = (from, to, share) => ({ x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share });

export class NetworkMap {
  /** By name: its place and its element. */
  #nodes = new Map();
  #links = new Map();
  #shape = null;
  #usualLength = 1;
  #picked = [];

  constructor(frame, onPick) {
    const layers = { paths: svg("g"), links: svg("g"), taps: svg("g"), values: svg("g"), nodes: svg("g") };
    const world = svg("g", {}, Object.values(layers));
    frame.append(world);
    Object.assign(this, { frame, layers, onPick, camera: new Camera(frame, world, () => this.#settle()) });
    frame.addEventListener("keydown", (event) => this.#onKey(event));
  }

  async draw(network, scale) {
    const shape = key(network.nodes.map((node) => [node.name, node.kind]), network.links.map(linkKey));
    const isNew = shape !== this.#shape;
    if (isNew) await this.#build(network);
    this.#shape = shape;
    const tapping = new Set(network.taps.map((tap) => tap.at));
    let hasNews = isNew;
    for (const node of network.nodes) {
      const [{ element }, state] = [this.#nodes.get(node.name), stateOf(node)];
      hasNews ||= element.classList.contains("failed") !== (state === "failed");
      for (const name of ["failed", "waiting"]) element.classList.toggle(name, state === name);
      element.classList.toggle("tapping", tapping.has(node.name));
      const about = [node.name, node.kind, node.state, node.fault, tapping.has(node.name) && "taps"];
      set(element, "aria-label", about.filter(Boolean).join(", "));
    }
    for (const link of network.links) {
      const [drawn, kind, words] = [this.#links.get(linkKey(link)), scale.classOf(link), scale.wordsOf(link)];
      hasNews ||= drawn.words.length !== words.length || (drawn.link?.up === false) !== (link.up === false);
      Object.assign(drawn, { link, words });
      set(drawn.line, "class", kind);
    }
    const arcs = new Set(network.taps.map((tap) => this.#arc(tap.at, tap.to)));
    show(this.layers.taps, [...arcs].map((d) => d && svg("path", { class: "copies", d })));
    if (isNew) this.camera.hold([...this.#nodes.values()]);
    if (hasNews) this.#settle();
    else this.#writeValues();
  }

  /** Nodes move only when a new one comes. */
  async #build({ nodes, links }) {
    let places = nodes.map((node) => this.#nodes.get(node.name));
    if (places.includes(undefined)) {
      const index = new Map(nodes.map((node, place) => [node.name, place]));
      const pairs = new Map(links.map((link) => [pairKey(link), [index.get(link.from), index.get(link.to)]]));
      const laid = await send("POST", "web/layout", { nodes: nodes.length, links: [...pairs.values()] });
      places = laid.map(([x, y]) => ({ x, y }));
    }
    const focused = [...this.#nodes.values()].find((node) => node.element === document.activeElement);
    this.#nodes = new Map(nodes.map((node, place) => [node.name, this.#node(node, places[place])]));
    const parallel = Map.groupBy(links, (link) => key(link.from, link.to));
    this.#links = new Map(links.map((link) => [linkKey(link), this.#link(link, parallel.get(key(link.from, link.to)))]));
    const lengths = [...this.#links.values()].map((link) => link.length).sort((one, other) => one - other);
    this.#usualLength = lengths[lengths.length >> 1] ?? Infinity;
    this.layers.nodes.replaceChildren(...[...this.#nodes.values()].map((node) => node.element));
    this.layers.links.replaceChildren(...[...this.#links.values()].map((link) => link.line));
    this.layers.nodes.firstChild?.setAttribute("tabindex", 0);
    this.pick(this.#picked);
    if (focused) this.focus(focused.name);
  }

  #node({ name, kind }, { x, y }) {
    const label = svg("text", {}, name);
    const attributes = { class: `node ${kind}`, transform: at({ x, y }), role: "button", tabindex: -1, onclick: () => this.onPick(name) };
    const element = svg("g", attributes, svg("circle", { class: "ring", r: 16 }), MARKS[kind](), label);
    return { name, kind, x, y, element, label, directions: [] };
  }

  #link(link, parallel) {
    const [from, to] = [this.#nodes.get(link.from), this.#nodes.get(link.to)];
    // Both directions of a cable must agree on its place among the parallel ones.
    const isForward = link.from < link.to;
    const rank = (it) => (isForward ? it.port : (it.to_port ?? it.port)) ?? 0;
    const place = parallel.toSorted((one, other) => rank(one) - rank(other)).indexOf(link);
    const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
    const aside = ((place - (parallel.length - 1) / 2) * SPACING * (isForward ? 1 : -1)) / length;
    const { x, y } = along(from, to, 0.5);
    const middle = { x: x + (from.y - to.y) * aside, y: y + (to.x - from.x) * aside };
    const title = svg("title");
    const line = svg("line", { x1: from.x, y1: from.y, x2: middle.x, y2: middle.y, onclick: () => this.onPick(link.from) }, title);
    const drawn = { line, length, middle, spot: along(from, middle, 0.62), right: { x: (from.y - to.y) / length, y: (to.x - from.x) / length }, words: "" };
    line.onpointerenter = () => (title.textContent = describe(drawn.link));
    from.directions.push({ x: (to.x - from.x) / length, y: (to.y - from.y) / length });
    return drawn;
  }

  #arc(...names) {
    const [from, to] = names.map((name) => this.#nodes.get(name));
    if (!from || !to) return null;
    const { x, y } = along(from, to, 0.5);
    return `M${from.x} ${from.y}Q${x + (from.y - to.y) / 3} ${y + (to.x - from.x) / 3} ${to.x} ${to.y}`;
  }

  /** Sizes the marks for the zoom, and hides each name that a more important one would cover. */
  #settle() {
    const size = Math.min(1, Math.max(0.3, (this.#usualLength * this.camera.zoom) / ROOMY_PIXELS));
    this.frame.style.setProperty("--unit", 1 / this.camera.zoom);
    this.frame.style.setProperty("--size", size);
    const [room, reach] = [new Room(this.frame), 5 + 13 * size];
    const weight = ({ element, directions, kind }) => (element.matches(".failed, .picked") ? Infinity : directions.length + 9 * (kind === "monitor"));
    for (const node of this.#nodes.values()) room.fill(this.camera.onScreen(node), 16 * size, 16 * size);
    for (const { link, middle } of this.#links.values()) {
      const { x, y } = this.camera.onScreen(middle);
      if (link?.up === false) room.fill({ x, y: y - 12 }, 36, 12);
    }
    for (const node of [...this.#nodes.values()].sort((one, other) => weight(other) - weight(one))) {
      const [{ x, y }, width] = [this.camera.onScreen(node), node.name.length * 7 + 4];
      const places = clearestFirst(node.directions).map((side) => ({ x: side.x * (reach + width / 2), y: side.y * (reach + 7) }));
      const free = places.find((place) => room.take({ x: x + place.x, y: y + place.y }, width + 4, 12));
      for (const axis of ["x", "y"]) set(node.label, axis, String((free ?? places[0])[axis]));
      node.element.classList.toggle("covered", !free && weight(node) < Infinity);
    }
    for (const drawn of this.#links.values()) {
      const isRoomy = size === 1 && drawn.length * this.camera.zoom >= ROOMY_PIXELS && drawn.words !== "";
      const [{ x, y }, width] = [this.camera.onScreen(drawn.spot), drawn.words.length * 6];
      // It stands to the right of its direction.
      const aside = { x: drawn.right.x * (width / 2 + 10), y: drawn.right.y * 15 };
      drawn.aside = isRoomy && room.take({ x: x + aside.x, y: y + aside.y }, width, 8) && aside;
    }
    this.#writeValues();
  }

  #writeValues() {
    const value = ({ link, words, spot, middle, aside }) =>
      link?.up === false
        ? svg("g", { class: "value down", transform: at(middle) }, svg("text", { y: -12 }, "down"))
        : aside && svg("g", { class: "value", transform: at(spot) }, svg("text", aside, words));
    show(this.layers.values, [...this.#links.values()].map(value));
  }

  /** Rings these nodes. */
  pick(names) {
    this.#picked = names;
    for (const { name, element } of this.#nodes.values()) element.classList.toggle("picked", names.includes(name));
  }

  focus(name) {
    const node = this.#nodes.get(name);
    if (!node) return;
    this.layers.nodes.querySelector("[tabindex='0']")?.setAttribute("tabindex", -1);
    node.element.setAttribute("tabindex", 0);
    node.element.focus({ preventScroll: true });
    this.camera.reveal(node);
  }

  /** Those of a trace, and the one among them that is looked at. */
  showPaths(paths, chosen) {
    const hop = ({ from, port, to, through }) => {
      const middle = through.length === 0 && this.#links.get(linkKey({ from, port, to }))?.middle;
      const [first, ...rest] = [from, ...through, to].map((name) => this.#nodes.get(name));
      return [first, middle, ...rest].filter(Boolean).map(({ x, y }) => `${x},${y}`);
    };
    const line = (path) => svg("polyline", { class: "path", points: path.hops.flatMap(hop).join(" ") });
    show(this.layers.paths, svg("g", { class: "paths" }, paths.map(line)), chosen && svg("g", { class: "chosen" }, line(chosen)));
  }

  #onKey(event) {
    const here = [...this.#nodes.values()].find((node) => node.element === event.target);
    if (!here || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) this.focus(nearest(here, ARROWS[event.key], this.#nodes.values())?.name);
    else if (event.key in ZOOMS) {
      const { x, y } = this.camera.onScreen(here);
      this.camera.zoomBy(ZOOMS[event.key], x, y);
    } else if (event.key === "Enter" || event.key === " ") this.onPick(here.name);
    else return;
    event.preventDefault();
  }
}

export function stateOf(node) {
  if (node.fault) return "failed";
  return node.state === "connecting" || node.state === "starting" ? "waiting" : "sound";
}

function describe(link) {
  const error = link.delay_error_us == null ? "" : ` ± ${delay(link.delay_error_us)}`;
  const state = link.up === false ? "down" : `delay ${delay(link.delay_us)}${error}, load ${percent(link.load)}, loss ${percent(link.loss)}`;
  return `${end(link)} to ${link.to}: ${state}`;
}

/** The sides of a node, those that its links leave most free first. */
function clearestFirst(directions) {
  const crowding = (side) => Math.max(0.6, ...directions.map(({ x, y }) => x * side.x + y * side.y));
  return [{ x: 0, y: 1 }, { x: 0, y: -1 }, { x: 1, y: 0 }, { x: -1, y: 0 }].sort((one, other) => crowding(one) - crowding(other));
}

/** The node that lies most plainly in a direction. */
function nearest(from, [right, down], nodes) {
  const cost = (node) => {
    const [x, y] = [node.x - from.x, node.y - from.y];
    const ahead = x * right + y * down;
    return ahead > 0 ? ahead + 2 * Math.abs(x * down - y * right) : Infinity;
  };
  const best = [...nodes].reduce((one, other) => (cost(other) < cost(one) ? other : one));
  return cost(best) < Infinity ? best : null;
}

/** The parts of the screen that are taken, in cells of four pixels. */
class Room {
  #taken = new Set();

  constructor(frame) {
    this.width = frame.clientWidth;
  }

  *#cells({ x, y }, width, height) {
    for (let column = (x - width / 2) >> 2; column <= (x + width / 2) >> 2; column++) {
      for (let row = (y - height / 2) >> 2; row <= (y + height / 2) >> 2; row++) yield column * 2 ** 16 + row;
    }
  }

  fill(...box) {
    for (const cell of this.#cells(...box)) this.#taken.add(cell);
  }

  /** Fills it, if it is free. */
  take(...box) {
    const [{ x }, width] = box;
    const isCut = [0, this.width].some((edge) => Math.abs(x - edge) < width / 2);
    const isFree = !isCut && [...this.#cells(...box)].every((cell) => !this.#taken.has(cell));
    if (isFree) this.fill(...box);
    return isFree;
  }
}
