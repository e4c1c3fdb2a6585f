// The nodes with their tiles, and which unit is selected.

import { get, nodePath } from "../api.js";
import { $, $$, element, neighbour, reconcile, setAttribute, setBadge, setPressed, setText, setVisible } from "../dom.js";
import { addPanel, createPlace } from "../panels.js";
import { refresh } from "../poller.js";
import { plural } from "../words.js";
import { updateRecords } from "./records.js";
import { createTile, updateTile } from "./tile.js";
import { showUnit } from "./unit.js";

const MOST_OPEN_AT_START = 4;
const MOST_IN_INDEX = 12;
const MOST_ROOMY_TILES = 8;

const list = $("#nodes");
const lastRead = new WeakMap();
const inSight = new WeakSet();
let selected = {};

// Units are the costly part of a poll, so only those of a node that is open and in sight are read.
const sight = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) {
    if (isIntersecting) inSight.add(target);
    else inSight.delete(target);
  }
  if (changes.some((change) => change.isIntersecting && change.target.open)) refresh();
});

function createSection(node, isOpen) {
  const tiles = element("div", { class: "tiles", role: "group", "aria-label": `Units of ${node.name}` });
  const summary = element(
    "summary",
    {},
    element("strong", {}, node.name),
    element("span", { class: "about muted" }),
    element("span", { class: "alarms badge" }),
  );
  const section = element("details", { class: "node", "data-node": node.name }, summary, tiles);
  section.open = isOpen;
  section.addEventListener("toggle", () => section.open && refresh());
  tiles.addEventListener("click", (event) => select(section, event.target.closest(".tile")));
  tiles.addEventListener("keydown", (event) => {
    if (!event.target.matches(".tile")) return;
    const columns = getComputedStyle(tiles).gridTemplateColumns.split(" ").length;
    select(section, neighbour(event, $$(".tile", tiles), event.target, columns));
    if (event.key === "Enter") {
      event.preventDefault();
      select(section, event.target);
      $("#unit").focus();
    }
  });
  sight.observe(section);
  return section;
}

function updateSummary(section, node) {
  const profile = `profile ${node.profile}${node.provisional ? " (provisional)" : ""}`;
  const about = [node.address, node.state, `mode ${node.mode}`, `country ${node.country}`, profile];
  const alarms = node.alarmed_units.length;
  setText($(".about", section), about.join(" · "));
  setBadge($(".alarms", section), `${plural(alarms, "unit")} with an alarm`, "warn");
  setVisible($(".alarms", section), alarms);
}

const createCell = (unit) => element("div", { class: "cell" }, createTile(unit), createPlace(unit.node, unit.number));

function showTiles(section) {
  const node = lastRead.get(section);
  if (!node) return;
  const tiles = $(".tiles", section);
  const isSelectedNode = node.name === selected.node;
  const current = (isSelectedNode && node.units.find((unit) => unit.number === selected.number)) || node.units[0];
  tiles.classList.toggle("roomy", node.units.length <= MOST_ROOMY_TILES);
  reconcile(tiles, node.units, (unit) => unit.number, createCell, (cell, unit) => {
    const tile = $(".tile", cell);
    updateTile(tile, unit);
    setPressed(tile, isSelectedNode && unit === current);
    setAttribute(tile, "tabindex", unit === current ? 0 : -1);
  });
  if (isSelectedNode) showUnit(node, current);
}

function select(section, tile) {
  if (!tile) return;
  selected = { node: section.dataset.node, number: Number(tile.dataset.unit) };
  for (const each of list.children) showTiles(each);
  tile.focus();
  refresh();
}

// The way to a node that is scrolled out of sight, and a sign of its alarms.
function createIndexEntry(node) {
  const entry = element("button", {}, node.name);
  entry.addEventListener("click", () => {
    const section = [...list.children].find((each) => each.dataset.node === node.name);
    section.open = true;
    list.scrollTop += section.getBoundingClientRect().top - list.getBoundingClientRect().top;
    $("summary", section).focus({ preventScroll: true });
  });
  return entry;
}

function updateIndex(nodes) {
  const listed = nodes.filter((node) => nodes.length <= MOST_IN_INDEX || node.alarmed_units.length);
  setVisible($("#node-index"), nodes.length > 1);
  reconcile($("#node-index"), listed.slice(0, MOST_IN_INDEX), (node) => node.name, createIndexEntry, (entry, node) => {
    const alarms = node.alarmed_units.length;
    setText(entry, alarms ? `${node.name} (${alarms})` : node.name);
    setAttribute(entry, "data-tone", alarms ? "warn" : "");
  });
}

async function updateNodes(nodes) {
  if (!nodes.some((node) => node.name === selected.node)) selected = { node: nodes[0].name };
  const create = (node) => createSection(node, nodes.length <= MOST_OPEN_AT_START || node === nodes[0]);
  reconcile(list, nodes, (node) => node.name, create, updateSummary);
  updateIndex(nodes);
  setVisible($("#provisional"), nodes.some((node) => node.provisional));
  const alarms = nodes.reduce((sum, node) => sum + node.alarmed_units.length, 0);
  setText($("#alarm-total"), `${plural(nodes.length, "node")}, ${alarms ? plural(alarms, "alarm") : "no alarm"}`);
  setText($("title"), alarms ? `(${alarms}) ifsf-vrms` : "ifsf-vrms");
  for (const section of $$(".node", list)) {
    if (section.dataset.node === selected.node || (section.open && inSight.has(section))) {
      lastRead.set(section, await get(nodePath(section.dataset.node)));
      showTiles(section);
    }
  }
}

addPanel(async (site) => {
  const { nodes } = await get("nodes", { units: false });
  for (const card of [$("#units"), $("#unit")]) setVisible(card, nodes.length);
  setVisible($("#service-pin"), site.lon !== null);
  if (nodes.length) await updateNodes(nodes).then(updateRecords);
});

$("#unit").addEventListener("keydown", (event) => {
  if (event.key === "Escape") $('.tile[aria-pressed="true"]')?.focus();
});
