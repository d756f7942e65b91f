"use strict";
// Users' ids reach the page through textContent only.
const data = JSON.parse(document.getElementById("data").textContent);
const [field, found, trail] = ["vertex", "found", "trail"].map((id) => document.getElementById(id));
const SILENT = -2;
const MOST_MATCHES = 12;
const idsOfBlock = [];
let latest = 0;

function make(name, ...children) {
  const element = document.createElement(name);
  element.append(...children);
  return element;
}

function draw(name, attributes) {
  const element = document.createElementNS(trail.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  trail.append(element);
}

function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

// The vertex with this id, or else a few whose ids contain it.
async function search(query) {
  const needle = query.trim().toLowerCase();
  const similar = [];
  for (const [number, block] of data.blocks.entries()) {
    const ids = await (idsOfBlock[number] ??= unpack(block.ids).json());
    if (ids.includes(query)) return { block, at: ids.indexOf(query) };
    for (const id of ids) {
      if (similar.length < MOST_MATCHES && id.toLowerCase().includes(needle)) similar.push(id);
    }
  }
  return { similar };
}

async function pathOf(block, at) {
  const Labels = { 1: Uint8Array, 2: Uint16Array, 4: Uint32Array }[data.labelBytes];
  const labels = new Labels(await unpack(block.labels).arrayBuffer());
  const confidence = new Uint8Array(await unpack(block.confidence).arrayBuffer());
  const start = at * data.times.length;
  return data.times.map((time, t) => ({
    time,
    label: labels[start + t] - 2,
    confidence: confidence[start + t] / data.levels,
  }));
}

function drawTrail(path) {
  const stops = data.columns
    .map((t, column) => ({ column, label: path[t].label }))
    .filter(({ label }) => label >= 0)
    .map((stop) => ({
      ...stop,
      x: data.x[stop.column],
      y: data.middles[stop.column][data.bandOf[stop.label]],
    }));
  const steps = stops.slice(1).map((to, i) => {
    const from = stops[i];
    const bend = (from.x + to.x) / 2;
    const d = `M${from.x} ${from.y}C${bend} ${from.y} ${bend} ${to.y} ${to.x} ${to.y}`;
    return { d, class: to.column - from.column > 1 ? "gap" : "step" };
  });
  for (const { d } of steps) draw("path", { d, class: "halo" });
  for (const step of steps) draw("path", step);
  for (const { x, y, label } of stops) draw("circle", { cx: x, cy: y, r: 4.5, fill: colours(label)[0] });
}

function colours(label) {
  return data.palette[label % data.palette.length];
}

function chip(label) {
  if (label < 0) return "unassigned";
  const element = make("span", label);
  element.className = "chip";
  [element.style.background, element.style.color] = colours(label);
  return element;
}

// One row for each stay in a cluster; snapshots without an edge do not end a stay.
function describe(id, path) {
  const present = path.filter(({ label }) => label !== SILENT);
  const stays = [];
  for (const step of present) {
    if (stays.at(-1)?.[0].label === step.label) stays.at(-1).push(step);
    else stays.push([step]);
  }
  const moves = stays.length - 1;
  const story = moves > 0 ? `moves ${moves === 1 ? "once" : `${moves} times`}` : "never moves";
  const heading = [make("h3", id), make("p", `Active in ${present.length} of ${path.length} snapshots, and ${story}.`)];
  if (!stays.length) return heading;
  const row = (cell, values) => make("tr", ...values.map((value) => make(cell, value)));
  const rows = stays.map((stay) => {
    const confidence = stay.reduce((sum, step) => sum + step.confidence, 0) / stay.length;
    return row("td", [chip(stay[0].label), stay[0].time, stay.at(-1).time, stay.length, confidence.toFixed(1)]);
  });
  const head = make("thead", row("th", ["In", "From", "To", "Active snapshots", "Confidence"]));
  const box = make("div", make("table", head, make("tbody", ...rows)));
  box.className = "scroll";
  return [...heading, box];
}

function suggest(query, similar) {
  const buttons = similar.map((id) => {
    const button = make("button", id);
    Object.assign(button, { type: "button", className: "vertex" });
    button.dataset.id = JSON.stringify(id);
    return button;
  });
  return [make("p", `No id is “${query}”.`, similar.length ? " Did you mean: " : "", ...buttons)];
}

async function follow(query) {
  const turn = ++latest;
  const { block, at, similar } = query ? await search(query) : {};
  const path = block && (await pathOf(block, at));
  if (turn !== latest) return;
  trail.replaceChildren();
  if (path) drawTrail(path);
  found.replaceChildren(...(path ? describe(query, path) : query ? suggest(query, similar) : []));
}

field.form.addEventListener("submit", (event) => {
  event.preventDefault();
  follow(field.value);
});
field.addEventListener("input", () => field.value || follow(""));
document.addEventListener("click", async ({ target }) => {
  if (!target.matches("button.vertex")) return;
  const id = JSON.parse(target.dataset.id);
  field.value = id;
  await follow(id);
  document.getElementById("alluvial").scrollIntoView({ block: "nearest" });
});

document.getElementById("moment")?.addEventListener("input", ({ target }) => {
  const frames = [...document.querySelectorAll("#map img")];
  frames.forEach((frame, at) => (frame.hidden = at !== target.valueAsNumber));
  document.querySelector("#map output").textContent = frames[target.valueAsNumber].alt;
});
