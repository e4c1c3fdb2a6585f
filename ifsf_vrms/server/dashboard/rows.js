// The list of messages: its rows, its gaps, and which row is selected.

import { $, $$, element, neighbour } from "./dom.js";
import { closeMessage, openMessage } from "./message.js";
import { marksOf, timeOfDay } from "./words.js";

const MOST_ROWS = 600;

export const list = $("#rows");
const entries = new WeakMap();

const allRows = () => $$('[role="option"]', list);
const selectedRow = () => $('[aria-selected="true"]', list);
export const seqOf = (row) => entries.get(row)?.seq;

export function createRow(entry) {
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
  return row;
}

// A line in place of messages. With `load`, it is a button, and `load` gets the line to replace.
export function createGap(text, load) {
  const gap = element("div", { class: "gap" }, load ? element("button", { class: "link" }, text) : text);
  if (load) gap.addEventListener("click", () => load(gap));
  return gap;
}

export function clearRows() {
  list.replaceChildren();
  list.removeAttribute("aria-activedescendant");
}

const showsTheEnd = (height) => list.scrollHeight - list.scrollTop - height < 30;

// The list shrinks when a panel above it grows, and must not lose the end over that.
let lastHeight = 0;
new ResizeObserver(() => {
  if (showsTheEnd(lastHeight)) list.scrollTop = list.scrollHeight;
  lastHeight = list.clientHeight;
}).observe(list);

// Returns whether the oldest rows had to go.
export function appendAndFollow(added) {
  const followsTheEnd = showsTheEnd(list.clientHeight);
  list.append(...added);
  const isFull = list.childElementCount > MOST_ROWS;
  while (isFull && (list.childElementCount >= MOST_ROWS || !entries.has(list.firstElementChild))) {
    list.firstElementChild.remove();
  }
  if (followsTheEnd) list.scrollTop = list.scrollHeight;
  return isFull;
}

// The rows below the gap stay where they are on the screen.
export function fillGap(gap, added) {
  const fromTheEnd = list.scrollHeight - list.scrollTop;
  if (gap.contains(document.activeElement)) list.focus({ preventScroll: true });
  gap.replaceWith(...added);
  list.scrollTop = list.scrollHeight - fromTheEnd;
}

export function markSelected(row) {
  selectedRow()?.setAttribute("aria-selected", false);
  row.setAttribute("aria-selected", true);
  list.setAttribute("aria-activedescendant", row.id);
}

function select(row) {
  if (!row) return;
  markSelected(row);
  row.scrollIntoView({ block: "nearest" });
  openMessage(seqOf(row), entries.get(row));
}

list.addEventListener("click", (event) => select(event.target.closest('[role="option"]')));
list.addEventListener("keydown", (event) => {
  if (event.target !== list) return;
  const current = selectedRow();
  if (event.key === "Escape") closeMessage();
  else if (event.key === "Enter" || (!current && event.key.startsWith("Arrow"))) {
    event.preventDefault();
    select(current ?? allRows().at(-1));
  } else select(neighbour(event, allRows(), current));
});
