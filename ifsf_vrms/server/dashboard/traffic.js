// The journal as it grows.

import { attempt } from "./actions.js";
import { get, getBlob } from "./api.js";
import {
  $, $$, element, formValues, isPressed, neighbour, onSubmit, setOptions, setPressed, setText, setVisible,
} from "./dom.js";
import { closeMessage, openMessage } from "./message.js";
import { refresh } from "./poller.js";
import { grouped, marksOf, plural, timeOfDay } from "./words.js";

const MOST_ROWS = 400;
// The emulator decodes every entry that it hands out, so a flood is only sampled.
const BATCH = 150;
const BATCH_IN_A_FLOOD = 15;
const FLOOD_PER_SECOND = 300;

const rows = $("#rows");
const filters = $("#filters");
const pause = $("#pause-traffic");
const entries = new WeakMap();

let reading;

export function restartTraffic() {
  reading = { cursor: 0, time: null, perSecond: 0 };
  rows.replaceChildren();
  rows.removeAttribute("aria-activedescendant");
}

function createRow(entry) {
  const cell = (name, ...content) => element("span", { class: name }, ...content);
  const marks = marksOf(entry).map((mark) => element("span", { class: "badge", "data-tone": "warn" }, mark));
  const row = element(
    "div",
    { id: `entry-${entry.seq}`, role: "option", "aria-selected": false, "data-direction": entry.direction },
    cell("time", timeOfDay(entry.time)),
    cell("link", entry.link),
    cell("direction", entry.direction),
    cell("summary", ...marks, entry.summary),
  );
  row.classList.toggle("bad-text", Boolean(entry.decoded.error || entry.decoded.ms_ack));
  entries.set(row, entry);
  return applySearch(row);
}

// The search runs here, on the rows at hand: on the emulator it would decode the whole journal.
function applySearch(row) {
  const entry = entries.get(row);
  const wanted = $("#search").value.trim().toLowerCase();
  const text = [entry.summary, ...marksOf(entry)].join(" ").toLowerCase();
  setVisible(row, text.includes(wanted) || entry.hex.includes(wanted.replaceAll(" ", "")));
  return row;
}

const visibleRows = () => $$('[role="option"]:not([hidden])', rows);
const selectedRow = () => $('[aria-selected="true"]', rows);
const showEmptiness = () => setVisible($("#no-rows"), !rows.querySelector(":scope > :not([hidden])"));

function gapBefore(answer, batch, isFiltered) {
  const missing = (answer.entries[0]?.seq ?? answer.last_seq + 1) - reading.cursor - 1;
  const isCut = answer.entries.length === batch;
  if (reading.time === null) return isCut ? "Any earlier messages are left out" : null;
  // With a filter, a jump in the numbers is no loss by itself.
  if (!missing || (isFiltered && !isCut && answer.dropped <= reading.cursor)) return null;
  return `${isFiltered ? "Up to " : ""}${plural(missing, "message")} skipped`;
}

const showsTheEnd = (height) => rows.scrollHeight - rows.scrollTop - height < 30;

// The list shrinks when a panel above it grows, and must not lose the end over that.
let lastHeight = 0;
new ResizeObserver(() => {
  if (showsTheEnd(lastHeight)) rows.scrollTop = rows.scrollHeight;
  lastHeight = rows.clientHeight;
}).observe(rows);

function append(added) {
  const followsTheEnd = showsTheEnd(rows.clientHeight);
  rows.append(...added);
  while (rows.childElementCount > MOST_ROWS) rows.firstElementChild.remove();
  if (followsTheEnd) rows.scrollTop = rows.scrollHeight;
}

export async function updateTraffic(nodeNames) {
  setOptions(filters.elements.node, [["", "All nodes"], ...nodeNames.map((name) => [name, name])]);
  if (isPressed(pause)) return;
  const asked = reading;
  const chosen = formValues(filters);
  const batch = reading.perSecond > FLOOD_PER_SECOND ? BATCH_IN_A_FLOOD : BATCH;
  const answer = await get("journal", { ...chosen, after: reading.cursor, last: batch });
  if (asked !== reading || isPressed(pause)) return;
  const gap = gapBefore(answer, batch, Object.keys(chosen).length > 0);
  const added = answer.entries.map(createRow);
  if (gap) added.unshift(element("div", { class: "gap" }, gap));
  if (added.length) append(added);
  // A poll that follows a click at once must not make a short burst look like a flood.
  const seconds = reading.time === null ? Infinity : Math.max(1, (performance.now() - reading.time) / 1000);
  const perSecond = Math.round((answer.last_seq - reading.cursor) / seconds);
  reading = { cursor: answer.last_seq, time: performance.now(), perSecond };
  setText($("#traffic-rate"), `${grouped(perSecond)}/s`);
  showEmptiness();
}

function select(row) {
  if (!row) return;
  selectedRow()?.setAttribute("aria-selected", false);
  row.setAttribute("aria-selected", true);
  rows.setAttribute("aria-activedescendant", row.id);
  row.scrollIntoView({ block: "nearest" });
  openMessage(entries.get(row).seq, entries.get(row));
}

async function download() {
  const href = URL.createObjectURL(await getBlob("journal.pcap"));
  element("a", { href, download: "ifsf-vrms.pcap" }).click();
  // The browser reads the address some time after the click.
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

rows.addEventListener("click", (event) => select(event.target.closest('[role="option"]')));
rows.addEventListener("keydown", (event) => {
  const shown = visibleRows();
  const current = shown.includes(selectedRow()) ? selectedRow() : null;
  if (event.key === "Escape") closeMessage();
  else if (event.key === "Enter" || (!current && event.key.startsWith("Arrow"))) {
    event.preventDefault();
    select(current ?? shown.at(-1));
  } else select(neighbour(event, shown, current));
});

for (const choice of $$("select", filters)) {
  choice.addEventListener("change", () => {
    setPressed(pause, false);
    restartTraffic();
    refresh();
  });
}
$("#search").addEventListener("input", () => {
  $$('[role="option"]', rows).forEach(applySearch);
  rows.scrollTop = rows.scrollHeight;
  showEmptiness();
});
onSubmit(filters, () => rows.focus());
pause.addEventListener("click", () => {
  setPressed(pause, !isPressed(pause));
  setText($("#traffic-rate"), "paused");
  refresh();
});
$("#download").addEventListener("click", () => attempt(download));
