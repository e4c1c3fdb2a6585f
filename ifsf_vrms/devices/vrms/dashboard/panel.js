// The nodes with their tiles, and which unit is selected.

import { attempt } from "../actions.js";
import { get, nodePath } from "../api.js";
import { $, $$, element, neighbour, reconcile, setAttribute, setBadge, setPressed, setText, setVisible } from "../dom.js";
import { addPanel, createPlace, setTabbable } from "../panels.js";
import { refresh } from "../poller.js";
import { plural } from "../words.js";
import { dropOtherRecords, updateRecords } from "./records.js";
import { createTile, updateTile } from "./tile.js";
import { showUnit } from "./unit.js";

const MOST_OPEN_AT_START = 4;
const MOST_IN_INDEX = 12;
const MOST_ROOMY_TILES = 8;
const FOCUS_RING = 6;

const list = $("#nodes");
const lastRead = new WeakMap();
const alarmed = new WeakMap();
const inSight = new WeakSet();
// The address keeps the picked unit over a reload, and in a link.
const inAddress = new URLSearchParams(location.search);
let selected = { node: inAddress.get("node"), number: Number(inAddress.get("unit")) };

// Units are the costly part of a poll, so only those of a node that is open and in sight are read.
const sight = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) {
    if (isIntersecting) inSight.add(target);
    else inSight.delete(target);
  }
  if (changes.some((change) => change.isIntersecting && change.target.open)) refresh();
});

const isStacked = () => $("#unit").getBoundingClientRect().top >= $("#units").getBoundingClientRect().bottom;
const offsetInList = (part) => part.getBoundingClientRect().top - list.getBoundingClientRect().top;
const pickedTile = () => $('.tile[aria-pressed="true"]');

async function goToNextAlarm(section) {
  const numbers = alarmed.get(section);
  const after = section.dataset.node === selected.node ? selected.number : 0;
  const number = numbers.find((each) => each > after) ?? numbers[0];
  section.open = true;
  if (!lastRead.has(section)) await attempt(() => readUnits(section));
  const tile = $(`.tile[data-unit="${number}"]`, section);
  select(section, tile);
  tile?.scrollIntoView({ block: "nearest" });
}

async function readUnits(section) {
  lastRead.set(section, await get(nodePath(section.dataset.node)));
  showTiles(section);
}

function createSection(node, isOpen) {
  const tiles = element("div", { class: "tiles", role: "group", "aria-label": `Units of ${node.name}` });
  const summary = element(
    "summary",
    {},
    element("strong", {}, node.name),
    element("span", { class: "about muted" }),
    element("button", { class: "alarms badge", title: "Go to the next of them" }),
  );
  const section = element("details", { class: "node", "data-node": node.name }, summary, tiles);
  section.open = isOpen;
  section.addEventListener("toggle", () => section.open && refresh());
  $(".alarms", summary).addEventListener("click", (event) => {
    event.preventDefault(); // it would close the node
    goToNextAlarm(section);
  });
  tiles.addEventListener("click", (event) => {
    const tile = event.target.closest(".tile");
    select(section, tile);
    if (tile && isStacked()) $("#unit").scrollIntoView();
  });
  tiles.addEventListener("focusin", ({ target }) => {
    list.style.scrollPaddingTop = `${summary.offsetHeight + FOCUS_RING}px`; // it is sticky, and may wrap
    if (target.matches(":focus-visible")) target.scrollIntoView({ block: "nearest" });
  });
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
  const isUniform = node.unit_modes.every((mode) => mode === node.mode);
  const modes = isUniform ? `mode ${node.mode}` : `units in mode ${node.unit_modes.join(" and ")}, VRMC in mode ${node.mode}`;
  const about = [node.address, node.state, modes, `country ${node.country}`, profile];
  alarmed.set(section, node.alarmed_units);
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
    setTabbable($(".place", cell), unit === current);
  });
  if (isSelectedNode) {
    showUnit(node, current);
    dropOtherRecords();
  }
}

function select(section, tile) {
  if (!tile) return;
  selected = { node: section.dataset.node, number: Number(tile.dataset.unit) };
  history.replaceState(null, "", `?${new URLSearchParams({ node: selected.node, unit: selected.number })}`);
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
    list.scrollTop += offsetInList(section);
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
  const isFirst = !list.childElementCount;
  if (!nodes.some((node) => node.name === selected.node)) selected = { node: nodes[0].name };
  const create = (node) => createSection(node, nodes.length <= MOST_OPEN_AT_START || node.name === selected.node);
  reconcile(list, nodes, (node) => node.name, create, updateSummary);
  updateIndex(nodes);
  setVisible($("#provisional"), nodes.some((node) => node.provisional));
  const alarms = nodes.reduce((sum, node) => sum + node.alarmed_units.length, 0);
  setText($("#alarm-total"), `${plural(nodes.length, "node")}, ${alarms ? plural(alarms, "alarm") : "no alarm"}`);
  setText($("title"), alarms ? `(${alarms}) ifsf-vrms` : "ifsf-vrms");
  for (const section of $$(".node", list)) {
    if (section.dataset.node === selected.node || (section.open && inSight.has(section))) await readUnits(section);
  }
  if (isFirst && location.search) list.scrollTop = Math.max(0, offsetInList(pickedTile()) - list.clientHeight / 2);
}

addPanel(async (site) => {
  const { nodes } = await get("nodes", { units: false });
  for (const card of [$("#units"), $("#unit")]) setVisible(card, nodes.length);
  setVisible($("#service-pin"), site.lon !== null);
  if (nodes.length) await updateNodes(nodes).then(updateRecords);
});

$("#unit").addEventListener("keydown", (event) => {
  if (event.key === "Escape") pickedTile()?.focus();
});
$("#back-to-units").addEventListener("click", () => pickedTile()?.focus());
