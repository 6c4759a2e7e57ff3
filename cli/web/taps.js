// MicroTap: adds taps, counts and records their copies, and removes them.

import { get, send, url } from "./api.js";
import { $, button, h, note, set, show } from "./dom.js";
import { clock, count, number, scaled } from "./format.js";
import { Recording } from "./recording.js";

/** A browser opens six connections to a server, and each recording holds one. */
const MOST_RECORDINGS = 3;
const BY = "web";

const keyOf = (tap) => JSON.stringify([tap.id, tap.policy, tap.at, tap.to]);

export class TapsPanel {
  #form = $("#taps form");
  #taps;
  #error;
  /** By their taps' keys. One outlasts its tap, until it is discarded. */
  #recordings = new Map();

  constructor(app) {
    this.app = app;
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      if (this.#form.querySelector("[aria-disabled=true]") === null) this.#change(() => this.#add());
    };
  }

  startAt(node) {
    this.app.open("taps");
    this.onPick(node.name);
    this.#form.elements[node.kind === "monitor" ? "at" : "from"].focus();
  }

  onPick(name) {
    const { kind } = this.app.network.nodes.find((node) => node.name === name);
    const own = this.app.network.links.find((link) => link.from === name)?.to;
    const [field, value] = { monitor: ["to", name], host: ["from", own] }[kind] ?? ["at", name];
    this.#form.elements[field].value = value;
  }

  async #change(work) {
    const submit = this.#form.querySelector("button");
    set(submit, "aria-disabled", "true");
    $("#taps [role=alert]").textContent = "";
    $("#taps [role=alert]").textContent = await work().catch((error) => error.message);
    set(submit, "aria-disabled", "false");
    this.app.refresh();
  }

  async #add() {
    const given = [...new FormData(this.#form)].map(([name, value]) => [name, value.trim()]).filter(([, value]) => value);
    const { steer, for_s, ...order } = Object.fromEntries(given);
    if (!order.policy && !order.from) return "Say at which node the traffic enters, or pick a policy.";
    if (!order.policy && !order.match) return "Say which packets to match, such as dst 10.0.4.2.";
    const tap = await send("POST", "v1/taps", { ...order, steer: Boolean(steer), for_s: for_s && Number(for_s), by: BY });
    if (this.#running() < MOST_RECORDINGS) this.#record(tap);
    return "";
  }

  async #remove(tap) {
    const { fault } = await send("DELETE", url(`v1/taps/${tap.id}`, { by: BY }));
    return fault ?? "";
  }

  #running() {
    return [...this.#recordings.values()].filter(({ recording }) => recording.ending === null).length;
  }

  #record(tap) {
    this.#recordings.set(keyOf(tap), { tap, recording: new Recording(tap), since: Date.now() });
  }

  async load() {
    const asked = Date.now();
    [this.#taps, this.#error] = await get("v1/taps").then((taps) => [taps], (error) => [this.#taps, error.message]);
    if (this.#error) return;
    const keys = new Set(this.#taps.map(keyOf));
    for (const [key, { recording, since }] of this.#recordings) {
      if (since < asked && !keys.has(key)) recording.stop();
      if (since < asked && !keys.has(key) && recording.packets === 0) this.#recordings.delete(key);
    }
  }

  draw() {
    const { nodes, policies } = this.app.network ?? { nodes: [], policies: {} };
    const monitors = nodes.filter((node) => node.kind === "monitor").map((node) => node.name);
    const option = (name) => h("option", { value: name }, name);
    show(this.#form.elements.to, monitors.map(option));
    show(this.#form.elements.policy, h("option", { value: "" }, "Any"), Object.keys(policies).map(option));
    const taps = new Map(this.#taps?.toReversed().map((tap) => [keyOf(tap), tap]));
    const gone = [...this.#recordings].filter(([key, { recording }]) => !taps.has(key) && recording.ending !== null);
    const ifNone = this.#taps ? "There are no taps. Pick a node on the map to add one." : !this.#error && "Loading…";
    const hint = this.app.network && monitors.length === 0 ? "A tap needs a monitor, and the map has no monitors. The network file's monitors: gives them." : ifNone;
    show(
      $("#taps .result"),
      this.#error && note("bad", this.#error),
      [...taps.values()].map((tap) => this.#card(tap, false)),
      gone.map(([, { tap }]) => this.#card(tap, true)),
      taps.size + gone.length === 0 && hint && note("empty", hint),
    );
  }

  #card(tap, isGone) {
    const traffic = [`from ${tap.headend}`, tap.policy && `policy ${tap.policy}`, tap.match, tap.sample].filter(Boolean).join(", ");
    const counted = (key) => h("div", {}, h("dt", {}, key), h("dd", { class: key === "lost" && tap.lost > 0 && "bad" }, number(tap[key])));
    const remove = tap.id == null ? h("span", { class: "faint" }, "in the file") : button("Remove", () => this.#change(() => this.#remove(tap)));
    const fault = tap.fault ?? (tap.segments.length + tap.labels.length === 0 && "It is not made; the controller's log says why.");
    return h(
      "article",
      { class: "card", "data-key": keyOf(tap) },
      h("div", { class: "row" }, h("h3", {}, `${tap.id == null ? "Tap" : `Tap ${tap.id}`} at ${tap.at} to ${tap.to}`), isGone ? "removed" : remove),
      note("faint", traffic, !isGone && tap.expires && `, until ${clock(tap.expires)}`),
      !isGone && h("dl", { class: "counts" }, ["matched", "copied", "delivered", "lost"].map(counted)),
      this.#recorder(tap),
      !isGone && fault && note("bad", fault),
    );
  }

  #recorder(tap) {
    const { recording } = this.#recordings.get(keyOf(tap)) ?? {};
    const acting = (act) => () => {
      act();
      this.draw();
    };
    if (!recording) {
      const isFull = this.#running() >= MOST_RECORDINGS;
      return h("div", { class: "row" }, isFull ? note("faint", "Stop another recording to record this one.") : button("Record", acting(() => this.#record(tap))));
    }
    const isRunning = recording.ending === null;
    return h(
      "div",
      { class: "row" },
      recording.bytes > 0 && button("Download pcapng", () => recording.download(), { class: "primary" }),
      isRunning ? button("Stop", acting(() => recording.stop())) : button("Discard", acting(() => this.#recordings.delete(keyOf(tap)))),
      h("span", { class: "recorded" }, `${isRunning ? "Recording" : "Recorded"} ${count(recording.packets, "packet")}, ${scaled(recording.bytes, "B")}`),
      recording.ending && note("warn", recording.ending),
    );
  }
}
