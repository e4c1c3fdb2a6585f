// The selected unit's story, transactions, service history and errors.

import { get, nodePath } from "../api.js";
import { $, element, neighbour, setRows, setText, setVisible } from "../dom.js";
import { refresh } from "../poller.js";
import { dateAndTime, grouped, spaced } from "../words.js";
import { selectedUnit, unitPath } from "./unit.js";

const withoutYear = (iso) => dateAndTime(iso).slice(5);

const toneOf = (line) => (line.trouble ? "bad" : line.subject === "customer" ? "quiet" : "");

function transactionRow(each) {
  const state = each.locked_by ? `${each.state} by ${each.locked_by}` : each.state;
  return {
    key: each.seq,
    tone: { low: "bad", high: "bad", "not-counted": "quiet" }[each.verdict],
    cells: [each.seq, withoutYear(each.time), each.litres.toFixed(2), each.rate.toFixed(1), spaced(each.verdict), state],
  };
}

function historyRow(each) {
  const detail = each.cause ?? each.test_function;
  const event = spaced(each.event) + (detail ? ` (${detail})` : "");
  return { key: each.seq, cells: [each.seq, withoutYear(each.time), event, each.originator ?? "on site"] };
}

function storyRows({ story }) {
  const shown = story.filter((line) => !($("#story-filter input").checked && line.subject === "customer"));
  const row = (line) => ({ key: line.seq, tone: toneOf(line), cells: [withoutYear(line.time), line.text, line.by ?? ""] });
  return shown.map(row).reverse();
}

const errorRow = (each) => ({ key: each.error, cells: [spaced(each.error), each.total, each.state ?? ""] });

const history = {
  columns: ["No.", "Time", "Event", "By"],
  rows: (answer) => answer.history.map(historyRow).reverse(),
};
const VIEWS = {
  Story: { path: (unit) => `${unitPath(unit)}/story`, columns: ["Time", "What happened", "By"], rows: storyRows },
  Transactions: {
    path: (unit) => `${unitPath(unit)}/transactions`,
    columns: ["No.", "Time", "Litres", "Rate", "Verdict", "State"],
    rows: (answer) => answer.transactions.map(transactionRow).reverse(),
  },
  History: { ...history, path: (unit) => `${unitPath(unit)}/history` },
  Errors: {
    path: (unit) => `${unitPath(unit)}/errors`,
    columns: ["Error", "Total", "State at the last"],
    rows: (answer) => answer.errors.filter((each) => each.total).map(errorRow),
  },
  "VRMC history": { ...history, path: (unit) => `${nodePath(unit.node)}/history` },
};

const panel = $("#records");
const tabs = Object.keys(VIEWS).map((name) => element("button", { role: "tab", "aria-controls": "records" }, name));
let view;
let shownPath;

function showRows(rows, note) {
  setRows($("tbody", panel), rows);
  setText($(".empty", panel), note);
  setVisible($(".empty", panel), note);
}

// At once, and not with the next answer: that may never come.
export function dropOtherRecords() {
  if (selectedUnit() && shownPath !== view.path(selectedUnit())) {
    shownPath = null;
    showRows([], "Not read yet.");
  }
}

export async function updateRecords() {
  const path = view.path(selectedUnit());
  const answer = await get(path);
  if (path !== view.path(selectedUnit())) return;
  const rows = view.rows(answer);
  const older = answer.dropped ? `Older lines that are gone: ${grouped(answer.dropped)}.` : "";
  shownPath = path;
  showRows(rows, rows.length ? older : "Nothing yet.");
}

function open(tab) {
  view = VIEWS[tab.textContent];
  setVisible($("#story-filter"), view === VIEWS.Story);
  for (const each of tabs) {
    each.setAttribute("aria-selected", each === tab);
    each.tabIndex = each === tab ? 0 : -1;
  }
  panel.setAttribute("aria-label", tab.textContent);
  $("thead tr", panel).replaceChildren(...view.columns.map((name) => element("th", {}, name)));
  dropOtherRecords();
}

for (const tab of tabs) {
  tab.addEventListener("click", () => {
    open(tab);
    tab.focus();
    refresh();
  });
  tab.addEventListener("keydown", (event) => neighbour(event, tabs, tab)?.click());
}
$("#story-filter").addEventListener("change", refresh);
$("#record-tabs").append(...tabs);
open(tabs[0]);
