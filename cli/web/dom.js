// Makes and updates elements. Nothing here parses markup, so a name can only ever be text.

const SVG = "http://www.w3.org/2000/svg";
const HANDLERS = ["onclick", "onchange", "oninput"];
/** Of one table. More would only be slow. */
const MOST_ROWS = 300;

export const $ = (selector) => document.querySelector(selector);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

export const h = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) => build(document.createElementNS(SVG, tag), attributes, children);
export const note = (kind, ...words) => h("p", { class: kind }, ...words);
export const button = (words, onclick, attributes) => h("button", { type: "button", onclick, ...attributes }, words);

/** Touches the attribute only if it differs, since each touch costs a layout. */
export function set(element, name, value) {
  if (element.getAttribute(name) !== value) element.setAttribute(name, value);
}

/** Gives a parent these children, and keeps the elements that it can, so that focus and clicks survive a refresh. */
export function show(parent, ...children) {
  const fresh = [...h("div", {}, ...children).childNodes];
  fresh.forEach((node, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(node);
    // A `data-key` says that a button stands for one thing, and must never become another's.
    else if (old.nodeName !== node.nodeName || old.dataset?.key !== node.dataset?.key) old.replaceWith(node);
    else if (node.nodeType !== Node.TEXT_NODE) update(old, node);
    else if (old.data !== node.data) old.data = node.data;
  });
  while (parent.childNodes.length > fresh.length) parent.lastChild.remove();
}

function update(old, fresh) {
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) set(old, name, value);
  for (const name of HANDLERS) old[name] = fresh[name];
  if (fresh.type === "radio") old.checked = fresh.checked;
  show(old, ...fresh.childNodes);
}

/** Each column is a heading, a function of the row, and perhaps a class. */
export function table(columns, rows, ifNone) {
  if (rows.length === 0) return [note("empty", ifNone)];
  const headings = columns.map(([heading, , kind]) => h("th", { class: kind === "number" && kind }, heading));
  const cells = (row) => columns.map(([, cell, kind]) => h("td", { class: kind ?? "text" }, cell(row)));
  const body = rows.slice(0, MOST_ROWS).map((row) => h("tr", {}, cells(row)));
  const more = rows.length - MOST_ROWS;
  return [
    h("table", {}, h("thead", {}, h("tr", {}, headings)), h("tbody", {}, body)),
    more > 0 && note("faint", `${more.toLocaleString()} more are not shown.`),
  ];
}

export const radio = (name, checked, onchange, ...words) =>
  h("label", {}, h("input", { type: "radio", name, checked, onchange }), ...words);
