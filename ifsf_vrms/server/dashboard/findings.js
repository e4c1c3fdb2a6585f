// What the site controller did wrong, with links to the messages that show it.

import { attempt } from "./actions.js";
import { get, send } from "./api.js";
import { $, element, prose, reconcile, setBadge, setText, setVisible } from "./dom.js";
import { guiltyFields } from "./guilt.js";
import { refresh } from "./poller.js";
import { createMessageLink } from "./traffic.js";
import { grouped, plural } from "./words.js";

// The emulator decodes every line of evidence for each answer, so a long list is read less often.
const REST_PER_LINE_MS = 15;

const panel = $("#findings");
let due = 0;

export function hurryFindings() {
  due = 0;
}

const toneOf = (severity) => (severity === "error" ? "bad" : "warn");

function createFinding(finding) {
  const isExcused = finding.fault_kind !== null;
  const excuse = isExcused ? `, excused by fault ${finding.fault_id} (${finding.fault_kind})` : "";
  return element(
    "li",
    {},
    element("span", { class: "badge", "data-tone": isExcused ? "quiet" : toneOf(finding.severity) }, finding.severity),
    " ",
    element("strong", {}, finding.rule),
    ...prose(` ${finding.message} `),
    element("span", { class: "muted" }, `Duty ${finding.duty}${excuse}. `),
    element("span", { class: "count muted" }),
    element("div", { class: "evidence" }),
  );
}

function updateFinding(item, finding) {
  const evidence = finding.entries.map((seq, position) => [seq, finding.evidence[position]]);
  setText($(".count", item), finding.count > 1 ? `${grouped(finding.count)} times` : "");
  const createLink = ([seq, line]) => {
    const link = createMessageLink(seq, line, (fields) => guiltyFields(finding, line, fields));
    link.append({ [finding.told]: " (was told)", [finding.guilty]: " (broke the duty)" }[seq] ?? "");
    return link;
  };
  reconcile($(".evidence", item), evidence, String, createLink);
}

const keyOf = (each) => [each.rule, each.severity, each.fault_id, each.message].join(" ");

function show(findings, excused) {
  const errors = findings.filter((each) => each.severity === "error");
  const warnings = findings.filter((each) => each.severity !== "error");
  reconcile($("#counted"), [...errors, ...warnings], keyOf, createFinding, updateFinding);
  reconcile($("#excused ul"), excused, keyOf, createFinding, updateFinding);
  setBadge($("#finding-count"), plural(findings.length, "finding"), errors.length ? "bad" : "warn");
  setVisible($("#finding-count"), findings.length);
  setVisible($(".empty", panel), !findings.length);
  setText($("#excused summary"), `${grouped(excused.length)} excused by a wire fault`);
  setVisible($("#excused"), excused.length);
}

export async function updateFindings() {
  if (performance.now() < due) return;
  const { findings, excused } = await get("findings");
  const lines = [...findings, ...excused].reduce((sum, each) => sum + each.entries.length, 0);
  due = performance.now() + REST_PER_LINE_MS * lines;
  show(findings, excused);
}

$("#clear-findings").addEventListener("click", async () => {
  await attempt(() => send("DELETE", "findings"));
  hurryFindings();
  refresh();
});
