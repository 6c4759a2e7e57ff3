// What a link's colour means.

import { h } from "./dom.js";
import { delay, percent } from "./format.js";

/** The top of the scale of delays. It moves only when it must, so that colours do not flicker. */
let longest = 0;

function delaySteps(values) {
  const most = values.reduce((one, other) => Math.max(one, other), 0.1);
  if (most > longest * 1.5 || most < longest / 5) {
    const decade = 10 ** Math.floor(Math.log10(most));
    longest = decade * [1, 2, 5, 10].find((step) => step * decade >= most);
  }
  return [0.1, 0.2, 0.4, 0.6].map((share) => share * longest);
}

const METRICS = {
  delay: {
    key: "delay_us",
    format: delay,
    steps: delaySteps,
    ifNone: "No delay is measured yet. It comes from the network file's traces: and measurements:.",
  },
  load: {
    key: "load",
    format: percent,
    steps: () => [0.05, 0.2, 0.5, 0.8],
    ifNone: "No load is measured yet. It comes from switches that have the feature path-tracing.",
  },
  loss: {
    key: "loss",
    format: percent,
    steps: () => [1e-4, 1e-3, 0.01, 0.05],
    ifNone: "No loss is measured yet. It comes from the network file's measurements: of links.",
  },
};

export function scaleOf(metric, links) {
  const { key, format, steps, ifNone } = METRICS[metric];
  const values = links.map((link) => link[key]).filter((value) => value != null);
  const limits = steps(values);
  const sample = (kind, words) => h("span", {}, h("i", { class: kind }), words);
  const levels = [`< ${format(limits[0])}`, ...limits.map((limit) => `≥ ${format(limit)}`)];
  return {
    classOf(link) {
      if (link.up === false) return "down";
      return link[key] == null ? "unknown" : `level-${limits.filter((limit) => link[key] >= limit).length}`;
    },
    wordsOf: (link) => (link.up === false ? "down" : link[key] == null ? "" : format(link[key])),
    legend: h(
      "div",
      { class: "row" },
      values.length > 0 ? levels.map((words, level) => sample(`level-${level}`, words)) : h("span", {}, ifNone),
      sample("unknown", "not measured"),
      sample("down", "down"),
      sample("copies", "tap"),
    ),
  };
}
