// Path Tracing: every path between two nodes, and where each spends its time.

import { send } from "./api.js";
import { chart, colour, plain } from "./charts.js";
import { $, h, note, radio, set, show, table } from "./dom.js";
import { count, delay, end } from "./format.js";

const microseconds = (ns) => (ns == null ? null : ns / 1e3);

export class TracePanel {
  #form = $("#trace form");
  /** Empty, or with one of `isRunning`, `error` and `result`. */
  #trace = {};
  #chosen = 0;
  #charted;

  constructor(app) {
    this.app = app;
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      this.#run();
    };
  }

  get ends() {
    return [this.#form.elements.from.value.trim(), this.#form.elements.to.value.trim()];
  }

  startAt(name) {
    [this.#form.elements.from.value, this.#form.elements.to.value, this.#trace] = [name, "", {}];
    this.app.open("trace");
    this.app.map.focus(name);
  }

  /** The first pick is where it starts, and the second where it ends. */
  onPick(name) {
    const [from, to] = this.ends;
    if (!from || to || from === name) return this.startAt(name);
    this.#form.elements.to.value = name;
    this.#run();
  }

  async #run() {
    const [[from, to], running] = [this.ends, { isRunning: true }];
    [this.#trace, this.#chosen] = [running, 0];
    this.app.refresh();
    const outcome = await send("POST", "v1/trace", { from, to }).then((result) => ({ result }), (error) => ({ error: error.message }));
    if (this.#trace === running) this.#trace = outcome;
    this.app.refresh();
  }

  draw() {
    const [{ isRunning, error, result }, [from]] = [this.#trace, this.ends];
    const chosen = result?.paths[this.#chosen];
    this.app.map.showPaths(result?.paths ?? [], chosen);
    set(this.#form.querySelector("button"), "aria-disabled", String(Boolean(isRunning)));
    const hint = isRunning ? "Sending probes…" : from ? "Now pick where the trace ends." : "Pick two nodes on the map, or name them.";
    show($("#trace .result"), result ? this.#report(result) : note(error ? "bad" : "empty", error ?? hint));
    $("#trace .chart").hidden = !chosen;
    const ink = colour("ink");
    if (chosen && (this.#charted?.chosen !== chosen || this.#charted.ink !== ink)) waterfall(chosen);
    this.#charted = { chosen, ink };
  }

  #report({ paths, predicted, sent, lost, faults, doubts, missing }) {
    const choose = (path) => () => {
      this.#chosen = paths.indexOf(path);
      this.draw();
    };
    const name = (path) => [path.nodes.join(" › "), path.expected === false && h("span", { class: "warn" }, "unexpected")];
    const columns = [
      ["Path", (path) => radio("path", path === paths[this.#chosen], choose(path), ...name(path))],
      ["Median", (path) => delay(microseconds(path.delay_ns?.median)), "number"],
      ["Lost", (path) => h("span", { class: path.lost > 0 && "bad" }, `${path.lost} of ${path.sent}`), "number"],
    ];
    const ofIgp = predicted == null ? "" : `, of ${predicted} that the IGP gives`;
    return [
      h("p", {}, h("b", {}, count(paths.length, "path")), `${ofIgp}. ${count(sent, "probe")}, ${lost} lost.`),
      ...faults.map((fault) => note("bad", fault.message)),
      ...missing.slice(0, 5).map((path) => note("warn", `No probe took ${path.nodes.join(" › ")}.`)),
      ...doubts.map((doubt) => note("warn", `${count(doubt.probes, "probe")}: ${doubt.message}`)),
      h("div", { class: "scroll" }, table(columns, paths, "No probe arrived.")),
    ];
  }
}

/** Each hop's bar starts where the one before it ends. */
function waterfall({ hops }) {
  const delays = hops.map((hop) => microseconds(hop.delay_ns));
  const total = delays.reduce((sum, us) => sum + us, 0);
  const [unit, scale] = total < 1000 ? ["µs", 1] : ["ms", 1e-3];
  const bars = {
    type: "bar",
    orientation: "h",
    y: hops.map((_, place) => place),
    x: delays.map((us) => us * scale),
    base: delays.map((_, place) => delays.slice(0, place).reduce((sum, us) => sum + us, 0) * scale),
    text: delays.map((us) => (us == null ? "not known" : delay(us))),
    textposition: "outside",
    cliponaxis: false,
    textfont: { color: colour("ink") },
    hovertext: hops.map((hop) => `± ${delay(hop.error_us)}, load ${hop.load ?? "–"} of 15`),
    hoverinfo: "text",
    marker: { color: hops.map((hop) => colour(hop.slow ? "level-4" : "accent")) },
  };
  chart($("#trace .chart"), [bars], {
    height: 60 + 34 * hops.length,
    margin: { l: 8, r: 60, t: 8, b: 8 },
    xaxis: { ticksuffix: ` ${unit}`, rangemode: "tozero", fixedrange: true },
    yaxis: {
      autorange: "reversed",
      showgrid: false,
      zeroline: false,
      tickvals: bars.y,
      ticktext: hops.map((hop) => plain(`${[end(hop), ...hop.through, hop.to].join(" › ")} `)),
    },
  }).catch(reportError);
}
