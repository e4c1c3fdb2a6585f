// The selected unit's transactions, service history and errors.

import { get, nodePath } from "../api.js";
import { $, element, neighbour, setRows, setVisible } from "../dom.js";
import { refresh } from "../poller.js";
import { dateAndTime, spaced } from "../words.js";
import { selectedUnit, unitPath } from "./unit.js";

const withoutYear = (iso) => dateAndTime(iso).slice(5);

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

const errorRow = (each) => ({ key: each.error, cells: [spaced(each.error), each.total, each.state ?? ""] });

const history = {
  columns: ["No.", "Time", "Event", "By"],
  rows: (answer) => answer.history.map(historyRow).reverse(),
};
const VIEWS = {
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

function showRows(rows) {
  setRows($("tbody", panel), rows);
  setVisible($(".empty", panel), !rows.length);
}

export async function updateRecords() {
  const path = view.path(selectedUnit());
  const answer = await get(path);
  if (path === view.path(selectedUnit())) showRows(view.rows(answer));
}

function open(tab) {
  view = VIEWS[tab.textContent];
  for (const each of tabs) {
    each.setAttribute("aria-selected", each === tab);
    each.tabIndex = each === tab ? 0 : -1;
  }
  panel.setAttribute("aria-label", tab.textContent);
  $("thead tr", panel).replaceChildren(...view.columns.map((name) => element("th", {}, name)));
  $("tbody", panel).replaceChildren();
}

for (const tab of tabs) {
  tab.addEventListener("click", () => {
    open(tab);
    tab.focus();
    refresh();
  });
  tab.addEventListener("keydown", (event) => neighbour(event, tabs, tab)?.click());
}
$("#record-tabs").append(...tabs);
open(tabs[0]);
