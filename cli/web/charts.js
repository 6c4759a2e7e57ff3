// Plotly, in the page's colours. It is large, so it loads only when a chart is first needed.

import { h } from "./dom.js";

let loading;

function plotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = h("script", { src: "web/plotly.js" });
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => {
      loading = null;
      reject(new Error("The controller does not answer."));
    };
    document.head.append(script);
  });
  return loading;
}

/** Plotly reads tags and entities in every text that it is given. */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** One of the style sheet's, as the theme has it now. */
export function colour(name) {
  const probe = document.body.appendChild(h("span", { style: `color: var(--${name})` }));
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

export async function chart(element, data, { xaxis, yaxis, ...layout }) {
  const axis = { gridcolor: colour("rule"), zerolinecolor: colour("rule"), automargin: true };
  const themed = {
    margin: { l: 8, r: 8, t: 8, b: 8 },
    font: { family: "system-ui, sans-serif", size: 12, color: colour("faint") },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    hoverlabel: { bgcolor: colour("paper"), bordercolor: colour("rule"), font: { color: colour("ink") } },
    showlegend: false,
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, fixedrange: true, ...yaxis },
    ...layout,
  };
  element.style.height = `${layout.height}px`;
  await (await plotly()).react(element, data, themed, { displayModeBar: false, responsive: true, showTips: false });
}
