// What has happened: the collector's events, changes to taps, and the failures that this page has seen.

import { get } from "./api.js";
import { chart, colour, plain } from "./charts.js";
import { $, h, note, show, table } from "./dom.js";
import { clock, end } from "./format.js";
import { linkKey } from "./map.js";

const MOST_SEEN = 1000;
const TONES = { raised: "bad", failed: "bad", down: "bad", vanished: "warn", idle: "warn", cleared: "good", active: "good", up: "good", ready: "good" };
const SYMBOLS = { bad: "x", warn: "diamond", good: "circle", accent: "square" };

const toneOf = (event) => TONES[event.state] ?? "accent";

export class EventsPanel {
  pauseMs = 2000;
  #stored;
  #seen = [];
  #error;

  /** Notes how the network differs from what it last was. */
  observe(before, now) {
    const add = (kind, state, about, message) => this.#seen.push({ time: new Date(), kind, state, about, message });
    const wasUp = new Map(before.links.map((link) => [linkKey(link), link.up]));
    for (const link of now.links.filter((link) => link.up != null && wasUp.get(linkKey(link)) === !link.up)) {
      add("link", link.up ? "up" : "down", `${end(link)} › ${link.to}`);
    }
    const states = new Map(before.nodes.map((node) => [node.name, node.state]));
    for (const node of now.nodes.filter((node) => node.state && states.get(node.name) !== node.state)) {
      add("switch", node.state === "connecting" ? "down" : node.state, node.name, node.fault);
    }
    this.#seen = this.#seen.slice(-MOST_SEEN);
  }

  get #events() {
    return [...(this.#stored ?? []), ...this.#seen].sort((one, other) => other.time - one.time);
  }

  async load() {
    try {
      const [events, log] = await Promise.all([get("v1/events"), get("v1/tap-log")]);
      this.#stored = [
        ...events.map((it) => ({ ...it, time: new Date(it.time), about: `${it.trace}, ${it.from} › ${it.to}` })),
        ...log.map((it) => ({ time: new Date(it.time), kind: "tap", state: it.change, about: `tap ${it.id}, by ${it.who}`, message: it.tap })),
      ];
      this.#error = null;
      this.draw();
      if (this.#events.length > 0) await timeline(this.#events);
    } catch (error) {
      this.#error = error.message;
    }
  }

  draw() {
    const events = this.#events;
    const when = ({ time }) => h("time", { datetime: time.toISOString() }, time.toDateString() === new Date().toDateString() ? clock(time) : time.toLocaleString());
    const columns = [
      ["Time", when, "short"],
      ["Event", (event) => h("span", { class: toneOf(event) }, `${event.kind} ${event.state}`), "short"],
      ["What", (event) => [event.about, event.message && note("faint", event.message)]],
    ];
    $("#events .chart").hidden = events.length === 0;
    const rows = this.#stored || events.length > 0 ? table(columns, events, "Nothing has happened yet.") : !this.#error && note("empty", "Loading…");
    show($("#events .result"), this.#error && note("bad", this.#error), rows);
  }
}

function timeline(events) {
  const kinds = [...new Set(events.map((event) => event.kind))].sort().map(plain);
  const colours = new Map(Object.keys(SYMBOLS).map((tone) => [tone, colour(tone)]));
  const marks = {
    mode: "markers",
    x: events.map((event) => event.time),
    y: events.map((event) => plain(event.kind)),
    text: events.map((event) => plain(`${event.state}: ${event.about}`)),
    hoverinfo: "x+text",
    marker: { size: 10, color: events.map((event) => colours.get(toneOf(event))), symbol: events.map((event) => SYMBOLS[toneOf(event)]) },
  };
  const [first, now] = [events.at(-1).time.getTime(), Math.max(Date.now(), events[0].time)];
  const margin = Math.max((now - first) / 25, 2000);
  return chart($("#events .chart"), [marks], {
    height: 60 + 30 * kinds.length,
    uirevision: "kept",
    xaxis: { type: "date", nticks: 5, range: [new Date(first - margin), new Date(now + margin)] },
    yaxis: { type: "category", categoryarray: kinds, range: [kinds.length - 0.5, -0.5], ticksuffix: " " },
  });
}
