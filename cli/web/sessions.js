// STAMP: the file's sessions, and each one's delay and loss over time.

import { get } from "./api.js";
import { chart, colour } from "./charts.js";
import { $, h, note, radio, show, table } from "./dom.js";
import { delay, percent } from "./format.js";

const DELAYS = [
  ["stamp_round_trip_us", "Round trip", "accent"],
  ["stamp_near_end_us", "There", "level-3"],
  ["stamp_far_end_us", "Back", "tap"],
];
const TONES = { active: "good", idle: "warn", failed: "bad" };

const keyOf = (session) => JSON.stringify([session.name, session.list]);
const nameOf = (session) => session.name + (session.list == null ? "" : `, list ${session.list}`);

export class SessionsPanel {
  pauseMs = 2000;
  #span = $("#sessions select");
  #sessions;
  #error;
  #wanted;

  constructor(app) {
    this.app = app;
    this.#span.onchange = () => app.refresh();
  }

  get #chosen() {
    return this.#sessions?.find((session) => keyOf(session) === this.#wanted) ?? this.#sessions?.[0];
  }

  async load() {
    try {
      [this.#sessions, this.#error] = [await get("v1/sessions"), null];
      this.draw();
      if (this.#chosen) await this.#chart(this.#chosen);
    } catch (error) {
      this.#error = error.message;
    }
  }

  draw() {
    const choose = (session) => () => {
      this.#wanted = keyOf(session);
      this.app.refresh();
    };
    const median = ({ latest }) => (latest?.round_trip_us ?? latest?.near_end_us)?.median;
    const columns = [
      ["Session", (session) => radio("session", session === this.#chosen, choose(session), nameOf(session))],
      ["Between", (session) => `${session.from} › ${session.to}`],
      ["State", (session) => [h("span", { class: TONES[session.state] }, session.state), session.fault && note("faint", session.fault)]],
      ["Median", (session) => delay(median(session)), "number"],
      ["Loss", ({ latest }) => percent(latest?.sent ? latest.lost / latest.sent : null), "number"],
    ];
    const hint = "There are no STAMP sessions. The network file's measurements: start them.";
    const rows = this.#sessions ? h("div", { class: "scroll" }, table(columns, this.#sessions, hint)) : !this.#error && note("empty", "Loading…");
    show($("#sessions .result"), rows, this.#error && note("bad", this.#error));
    $("#sessions .history").hidden = !this.#chosen;
  }

  async #chart(session) {
    const since = this.#span.value;
    const points = async (name) => {
      const all = await get("v1/history", { name, of: session.name, since });
      const isIts = ({ tags }) => !tags.statistic && !tags.direction && tags.list === session.list?.toString();
      return all.find(isIts)?.points ?? [];
    };
    const [losses, ...delays] = await Promise.all(["stamp_loss", ...DELAYS.map(([name]) => name)].map(points));
    const [unit, scale] = delays.flat().some((point) => point.mean >= 1000) ? ["ms", 1e-3] : ["µs", 1];
    const times = losses.map((point) => new Date(point.time));
    const lines = DELAYS.map(([, name, tone], place) => {
      // An interval in which all was lost has no delay, and must show as a gap.
      const means = new Map(delays[place].map((point) => [point.time, point.mean * scale]));
      const y = losses.map((point) => means.get(point.time) ?? null);
      return { name, x: times, y, mode: y.length < 60 ? "lines+markers" : "lines", marker: { size: 4 }, line: { color: colour(tone), width: 1.8 }, visible: means.size > 0 };
    });
    const lost = { name: "Lost", x: times, y: losses.map((point) => point.mean * 100), mode: "lines", fill: "tozeroy", line: { color: colour("bad"), width: 1.5, shape: "vh" } };
    const waiting = { text: "No interval has ended yet.", xref: "paper", yref: "paper", showarrow: false };
    const common = {
      uirevision: keyOf(session) + since,
      hovermode: "x unified",
      showlegend: true,
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
      // The same for both, so that a loss stands under its delay.
      margin: { l: 60, r: 16, t: 8, b: 8 },
      xaxis: { type: "date", nticks: 4, visible: times.length > 0, range: times.length > 1 ? [times[0], times.at(-1)] : undefined },
    };
    const [ofDelay, ofLoss] = document.querySelectorAll("#sessions .chart");
    $("#sessions h2").textContent = `${nameOf(session)}, ${session.mode}`;
    await chart(ofDelay, lines, { ...common, height: 230, annotations: times.length > 0 ? [] : [waiting], yaxis: { ticksuffix: ` ${unit}`, rangemode: "tozero", hoverformat: ".3~r" } });
    await chart(ofLoss, [lost], { ...common, height: 140, yaxis: { ticksuffix: "%", nticks: 3, range: [0, Math.max(1, ...lost.y) * 1.05], hoverformat: ".2~f" } });
  }
}
