// Elements and numbers. Text enters the page through `element` alone, so it is never read as markup.

function element(tag, attributes = {}, ...children) {
  const isDrawing = ["svg", "path", "rect", "circle"].includes(tag);
  const node = isDrawing ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

const byId = (id) => document.getElementById(id);
const known = (value) => value != null;
const blanks = (count) => Array(count).fill(null);
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const counted = (count, noun) => `${units(count)} ${noun}${count === 1 ? "" : "s"}`;

function numberFormat(options) {
  const format = new Intl.NumberFormat("en-US", options);
  return (value) => (known(value) ? format.format(value).replace("-", "−") : "–");
}

const units = numberFormat({ maximumFractionDigits: 6 });
const signedUnits = numberFormat({ maximumFractionDigits: 6, signDisplay: "exceptZero" });
const rounded = (value) => (Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3)));
const decimal = numberFormat({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
const compact = numberFormat({ notation: "compact", maximumSignificantDigits: 4 });
const roundPercent = numberFormat({ style: "percent", maximumFractionDigits: 1 });

function percentFormat(signDisplay) {
  const [whole, fine] = [0, 1].map((minimumFractionDigits) => numberFormat({ style: "percent", signDisplay, minimumFractionDigits }));
  return (share) => (Math.abs(share) < 0.9995 ? fine : whole)(share);
}

const percent = percentFormat("auto");
const signedPercent = percentFormat("exceptZero");

const userText = (text) => element("bdi", { class: "name" }, text);
const arrow = (up) => element("span", { class: `arrow ${up ? "up" : "down"}`, "aria-hidden": true }, up ? "▲" : "▼");
const bar = (share) => element("span", { class: "bar", "aria-hidden": true }, element("span", { style: `width: ${100 * share}%` }));
