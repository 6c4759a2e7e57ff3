// Follows the controller, and joins the map to the panels.

import { get, poll } from "./api.js";
import { $, h, note, show } from "./dom.js";
import { EventsPanel } from "./events.js";
import { clock, count } from "./format.js";
import { NetworkMap, linkKey, stateOf } from "./map.js";
import { NodePanel } from "./node.js";
import { scaleOf } from "./scale.js";
import { SessionsPanel } from "./sessions.js";
import { TapsPanel } from "./taps.js";
import { TracePanel } from "./trace.js";

const MAP_PAUSE_MS = 300;
const MAP_PATIENCE_MS = 4000;
const PANEL_PAUSE_MS = 1000;

/** What only the IGP told of is simply gone once it fails. It stays on the map, as down. */
function withMissing(now, before) {
  const [names, keys] = [new Set(now.nodes.map((node) => node.name)), new Set(now.links.map(linkKey))];
  const wasLearned = (link) => link.to_port == null && link.up != null && !keys.has(linkKey(link));
  const ids = new Set(now.nodes.map((node) => node.id).filter(Boolean));
  const renamed = new Set(before?.nodes.filter((node) => !names.has(node.name) && ids.has(node.id)).map((node) => node.name));
  const isLost = (link) => wasLearned(link) && !renamed.has(link.from) && !renamed.has(link.to);
  const lost = (before?.links ?? []).filter(isLost).map((link) => ({ ...link, up: false }));
  const ends = new Set(lost.flatMap((link) => [link.from, link.to]));
  const gone = (before?.nodes ?? []).filter((node) => !names.has(node.name) && ends.has(node.name));
  const nodes = [...now.nodes, ...gone.map((node) => ({ ...node, fault: "The IGP no longer has it." }))];
  return { ...now, nodes, links: [...now.links, ...lost] };
}

function summary({ nodes, links }) {
  const routers = nodes.filter((node) => node.kind === "switch" || node.kind === "router");
  const cables = (links) => new Set(links.map((link) => JSON.stringify([[link.from, link.port], [link.to, link.to_port]].map((end) => (link.to_port == null ? end[0] : end)).sort()))).size;
  const names = new Set(routers.map((node) => node.name));
  const between = links.filter((link) => names.has(link.from) && names.has(link.to));
  const [down, unwell] = [cables(between.filter((link) => link.up === false)), routers.filter((node) => stateOf(node) !== "sound").length];
  const wrong = [down > 0 && `${count(down, "link")} down`, unwell > 0 && `${count(unwell, "node")} not ready or faulty`].filter(Boolean);
  return [`${count(routers.length, "node")}, ${count(cables(between), "link")}`, wrong.length > 0 && h("b", { class: "bad" }, ` · ${wrong.join(", ")}`)];
}

class App {
  network = null;
  picked = null;
  #tab = "node";
  #answered = null;
  #due = 0;

  constructor() {
    this.map = new NetworkMap($("#map"), (name) => this.pick(name));
    this.panels = { node: new NodePanel(this), trace: new TracePanel(this), taps: new TapsPanel(this), sessions: new SessionsPanel(this), events: new EventsPanel() };
    this.refreshMap = poll(() => this.#follow(), MAP_PAUSE_MS);
    this.refreshPanel = poll(() => this.#loadPanel(), PANEL_PAUSE_MS);
  }

  get #panel() {
    return this.panels[this.#tab];
  }

  async #follow() {
    try {
      const network = withMissing(await get("v1/map", {}, MAP_PATIENCE_MS), this.network);
      const scale = scaleOf($("#metric :checked").value, network.links);
      await this.map.draw(network, scale);
      if (this.network) this.panels.events.observe(this.network, network);
      [this.network, this.#answered] = [network, new Date()];
      const unwatched = !network.watched && note("", "No IGP runs, so only a link's STAMP session can show that it has failed.");
      show($("#legend"), network.links.length > 0 && [scale.legend, unwatched]);
      show($("#summary"), summary(network));
      show($("#names"), network.nodes.map((node) => h("option", { value: node.name })));
      show($("#blank"), network.nodes.length === 0 && "The controller knows no nodes yet. It is waiting for the IGP, or for a BGP peer.");
      $("#offline").hidden = true;
      if (this.#tab === "node" && this.#panel.view === "Links") this.#panel.draw();
    } catch (error) {
      const since = this.#answered ? ` The page shows the network as it was at ${clock(this.#answered)}.` : "";
      show($("#offline"), `Disconnected. ${error.message}${since} Trying again…`);
      show($("#summary"), "Disconnected");
      $("#offline").hidden = false;
    }
  }

  async #loadPanel() {
    if (performance.now() < this.#due || document.hidden) return;
    this.#due = performance.now() + (this.#panel.pauseMs ?? 0);
    await this.#panel.load?.();
    this.#panel.draw();
  }

  /** Draws the open panel, and then loads it again. */
  refresh() {
    this.map.pick(this.#tab === "trace" ? this.#panel.ends : [this.picked]);
    this.#panel.draw();
    this.#due = 0;
    this.refreshPanel();
  }

  pick(name) {
    this.picked = name;
    this.map.focus(name);
    if (this.#panel.onPick) this.#panel.onPick(name);
    this.open(this.#panel.onPick ? this.#tab : "node");
  }

  open(name) {
    this.#tab = name;
    for (const tab of $("#tabs").children) {
      const panel = document.getElementById(tab.getAttribute("aria-controls"));
      [tab.ariaSelected, tab.tabIndex, panel.hidden] = [panel.id === name, panel.id === name ? 0 : -1, panel.id !== name];
    }
    if (name !== "trace") this.map.showPaths([]);
    this.refresh();
  }
}

const app = new App();
app.open("node");

const tabs = [...$("#tabs").children];
tabs.forEach((tab, place) => {
  tab.onclick = () => app.open(tab.getAttribute("aria-controls"));
  tab.onkeydown = ({ key }) => {
    const next = { ArrowLeft: tabs.at(place - 1), ArrowRight: tabs[(place + 1) % tabs.length] }[key];
    next?.click();
    next?.focus();
  };
});
$("#metric").onchange = () => app.refreshMap();
for (const it of $("#zoom").children) it.onclick = () => app.map.camera.zoomBy(Number(it.dataset.zoom));

const search = $("#find input");
search.oninput = () => search.setCustomValidity("");
$("#find").onsubmit = (event) => {
  event.preventDefault();
  const [wanted, names] = [search.value.trim().toLowerCase(), app.network?.nodes.map((node) => node.name) ?? []];
  const found = names.find((name) => name.toLowerCase() === wanted) ?? names.find((name) => name.toLowerCase().includes(wanted));
  if (found === undefined) {
    search.setCustomValidity("No node has that name.");
    return search.reportValidity();
  }
  search.value = "";
  app.pick(found);
};
addEventListener("keydown", (event) => {
  if (event.target.matches("input:not([type=radio]), select")) return;
  if (event.key === "/") {
    event.preventDefault();
    search.focus();
  } else if (event.key === "Escape") {
    app.picked = null;
    app.refresh();
  }
});

function wear(theme) {
  $("#theme").value = document.documentElement.dataset.theme = theme;
  app.refresh();
}
$("#theme").onchange = ({ target }) => {
  wear(target.value);
  localStorage.setItem("theme", target.value);
};
matchMedia("(prefers-color-scheme: dark)").onchange = () => app.refresh();
wear(localStorage.getItem("theme") ?? "");
