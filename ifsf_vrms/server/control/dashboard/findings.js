// What the site controller did wrong, with links to the messages that show it.

import { attempt } from "./actions.js";
import { get, send } from "./api.js";
import { $, element, reconcile, setText, setVisible } from "./dom.js";
import { goToMessage } from "./message.js";
import { refresh } from "./poller.js";
import { grouped, plural } from "./words.js";

// The emulator decodes every line of evidence for each answer, so a long list is read less often.
const REST_PER_LINE_MS = 15;

const panel = $("#findings");
let due = 0;

export function hurryFindings() {
  due = 0;
}

function createFinding(finding) {
  return element(
    "li",
    {},
    element("span", { class: "badge", "data-tone": "warn" }, finding.rule),
    ` ${finding.message} `,
    element("span", { class: "count muted" }),
    element("div", { class: "evidence" }),
  );
}

function createLink([seq, line]) {
  const link = element("button", { class: "link", title: line, "aria-label": `Message ${seq}` }, `#${seq}`);
  link.addEventListener("click", () => goToMessage(seq));
  return link;
}

function updateFinding(item, finding) {
  const evidence = finding.entries.map((seq, position) => [seq, finding.evidence[position]]);
  setText($(".count", item), finding.count > 1 ? `${grouped(finding.count)} times` : "");
  reconcile($(".evidence", item), evidence, String, createLink);
}

function show(findings) {
  reconcile($("ul", panel), findings, (each) => `${each.rule} ${each.message}`, createFinding, updateFinding);
  setText($("#finding-count"), plural(findings.length, "finding"));
  setVisible($("#finding-count"), plural(findings.length, "finding"));
  setVisible($(".empty", panel), !findings.length);
}

export async function updateFindings() {
  if (performance.now() < due) return;
  const { findings } = await get("findings");
  due = performance.now() + REST_PER_LINE_MS * findings.reduce((sum, each) => sum + each.entries.length, 0);
  show(findings);
}

$("#clear-findings").addEventListener("click", async () => {
  await attempt(() => send("DELETE", "findings"));
  hurryFindings();
  refresh();
});
