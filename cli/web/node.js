// One node: its links, and a switch's SIDs, entries and drops.

import { get, send } from "./api.js";
import { $, button, h, note, radio, show, table } from "./dom.js";
import { count, delay, number, percent, scaled } from "./format.js";
import { stateOf } from "./map.js";

const pairs = (object) => Object.entries(object).map(([name, value]) => `${name}=${value}`).join(", ");
const actions = (entry) => entry.actions.map((action) => `${action.name}(${pairs(action.params)})`).join(" | ");

const VIEWS = {
  Links: { load: async () => [], draw: links },
  SIDs: {
    async load(node) {
      const counted = node.kind === "switch" ? get("v1/counters", { node: node.name }).catch(() => []) : [];
      const [sids, counters] = await Promise.all([get("v1/sids", { node: node.name }), counted]);
      const packets = new Map(counters.map((counter) => [counter.name, counter.packets]));
      return sids.map((sid) => ({ ...sid, packets: packets.get(`${sid.sid}/${sid.prefix_length}`) }));
    },
    draw(rows) {
      const about = (sid) => [[sid.behavior, sid.to].filter(Boolean).join(" to "), sid.why && note("warn", sid.why)];
      const columns = [["SID", (sid) => sid.sid, "code short"], ["Behaviour", about], ["Packets", (sid) => number(sid.packets), "number"]];
      return table(columns, rows, "It has no SIDs. A locator or a sid_index in the network file gives it some.");
    },
  },
  Entries: {
    // They can be many, and change only with the network.
    pauseMs: 10_000,
    load: (node) => get("v1/entries", { node: node.name }, 60_000),
    draw(rows, { panel }) {
      const words = panel.filter.toLowerCase().split(" ");
      const cells = rows.map((entry) => [entry.table, pairs(entry.match), actions(entry)]);
      const wanted = cells.filter((row) => words.every((word) => row.join(" ").toLowerCase().includes(word)));
      const oninput = (event) => panel.change({ filter: event.target.value });
      const columns = [["Table", ([name]) => name, "short"], ["Match and action", ([, match, action]) => [h("div", {}, match), h("div", { class: "faint" }, action)], "code"]];
      return [
        h("input", { type: "search", value: panel.filter, placeholder: `Filter ${count(rows.length, "entry", "entries")}`, "aria-label": "Filter the entries", oninput }),
        ...table(columns, wanted, rows.length > 0 ? "No entry has those words." : "It is not programmed just now."),
      ];
    },
  },
  Drops: {
    load: (node) => get("v1/counters", { node: node.name }),
    draw(rows) {
      const drops = rows.filter((row) => row.kind === "drop" && row.packets > 0).sort((one, other) => other.packets - one.packets);
      const columns = [["Reason", (drop) => drop.name, "code short"], ["Because", (drop) => drop.meaning], ["Packets", (drop) => number(drop.packets), "number"]];
      return table(columns, drops, rows.length > 0 ? "It has dropped nothing." : "Its counters cannot be read just now.");
    },
  },
};
const VIEWS_OF = { switch: Object.keys(VIEWS), router: ["Links", "SIDs"], host: ["Links"], monitor: ["Links"] };

function links(_, { node, app, panel }) {
  const load = (link) => h("span", { title: link.load != null && scaled(link.bits_per_second, "bit/s") }, percent(link.load));
  const columns = [
    ["Port", (link) => number(link.port), "short"],
    ["To", (link) => [button(link.to, () => app.pick(link.to), { class: "link" }), link.up === false && h("b", { class: "bad" }, " down")]],
    ["Delay", (link) => delay(link.delay_us), "number"],
    ["Load", load, "number"],
    ["Loss", (link) => percent(link.loss), "number"],
  ];
  const cable = ({ port }) => {
    const it = panel.cables?.find((cable) => cable.at === `${node.name}/${port}`);
    const words = it?.up ? "Unplug" : "Plug in";
    return it && button(words, () => panel.plug(it), { class: "link", "aria-label": `${words} ${it.at}`, "data-key": it.at });
  };
  if (panel.cables) columns.push(["Cable", cable, "short"]);
  return table(columns, app.network.links.filter((link) => link.from === node.name), "It has no links.");
}

export class NodePanel {
  view = "Links";
  filter = "";
  /** Of a lab or the demo. It is null for any other controller. */
  cables;
  #loaded = {};
  #failure;

  constructor(app) {
    this.app = app;
  }

  get #node() {
    return this.app.network?.nodes.find((node) => node.name === this.app.picked);
  }

  get #subject() {
    const node = this.#node;
    const view = node && VIEWS_OF[node.kind].includes(this.view) ? this.view : "Links";
    return { node, view, key: JSON.stringify([node?.name, view]) };
  }

  change(settings) {
    Object.assign(this, settings);
    this.app.refresh();
  }

  async plug(cable) {
    this.#failure = await send("PUT", "v1/lab/cables", { at: cable.at, up: !cable.up }).then(() => null, ({ message }) => ({ node: this.app.picked, message }));
    this.app.refresh();
  }

  async load() {
    const { node, view, key } = this.#subject;
    if (!node) return;
    if (view === "Links" && this.cables !== null) this.cables = await get("v1/lab").then((lab) => lab.cables, (error) => (error.status === 404 ? null : this.cables));
    if (this.#loaded.key === key && performance.now() < this.#loaded.until) return;
    const outcome = await VIEWS[view].load(node).then((rows) => ({ rows }), (error) => ({ error: error.message }));
    this.#loaded = { key, until: performance.now() + (VIEWS[view].pauseMs ?? 0), ...outcome };
  }

  draw() {
    const [{ node, view, key }, { app }] = [this.#subject, this];
    if (!node) return show($("#node"), this.#overview());
    const { rows, error } = view === "Links" ? { rows: [] } : this.#loaded.key === key ? this.#loaded : {};
    const choice = (name) => radio("view", name === view, () => this.change({ view: name }), name);
    const tone = { failed: "bad", waiting: "warn", sound: "good" }[stateOf(node)];
    const isStation = node.kind === "host" || node.kind === "monitor";
    show(
      $("#node"),
      h("div", { class: "row" }, h("h2", {}, node.name), h("span", { class: "faint" }, node.kind), h("b", { class: tone }, node.state)),
      h("p", { class: "bad", role: "alert" }, (this.#failure?.node === node.name && this.#failure.message) || node.fault),
      h(
        "div",
        { class: "row" },
        node.kind !== "monitor" && button("Trace from here", () => app.panels.trace.startAt(node.name)),
        node.kind !== "host" && button(isStation ? "Tap to here" : "Tap here", () => app.panels.taps.startAt(node)),
      ),
      !isStation && h("fieldset", { class: "segments" }, h("legend", {}, "Show"), VIEWS_OF[node.kind].map(choice)),
      rows ? VIEWS[view].draw(rows, { node, app, panel: this }) : note(error ? "bad" : "empty", error ?? "Loading…"),
    );
  }

  /** With no node picked, what is wrong with any. */
  #overview() {
    const { nodes, links } = this.app.network ?? { nodes: [], links: [] };
    const faults = [
      ...nodes.filter((node) => stateOf(node) !== "sound").map((node) => [node.name, node.fault ?? node.state]),
      ...links.filter((link) => link.up === false).map((link) => [link.from, `the link to ${link.to} is down`]),
    ];
    const columns = [["Node", ([name]) => button(name, () => this.app.pick(name), { class: "link" }), "short"], ["What is wrong", ([, fault]) => fault]];
    return [note("empty", "Pick a node on the map to see its links, SIDs, entries and drops."), ...(faults.length > 0 ? table(columns, faults) : [])];
  }
}
