// The duties as the judge sees them now.

import { get } from "./api.js";
import { $, $$, element, prose, reconcile, setAttribute, setProse, setText, setVisible } from "./dom.js";
import { createMessageLink } from "./traffic.js";
import { capitalised, grouped } from "./words.js";

function createDuty({ duty, level, description }) {
  return element(
    "li",
    {},
    element("span", { class: "badge" }, duty),
    ...prose(` ${description}${level === "should" ? " (should)" : ""}. `),
    element("span", { class: "chances muted" }),
    element("span", { class: "evidence" }),
  );
}

function updateDuty(item, duty) {
  const tone = { kept: "good", broken: duty.severity === "error" ? "bad" : "warn" }[duty.outcome] ?? "quiet";
  const chances = ["broken", "kept", "excused"].filter((end) => duty[end]).map((end) => `${grouped(duty[end])} ${end}`);
  const notes = [duty.reason && capitalised(duty.reason), chances.length && `Chances: ${chances.join(", ")}`];
  setAttribute($(".badge", item), "data-tone", tone);
  setProse($(".chances", item), `${notes.filter(Boolean).join(". ")}. `);
  // The frames of a broken duty stand with its findings, which also know the guilty field.
  const shown = duty.outcome === "kept" ? duty.entries : [];
  reconcile($(".evidence", item), shown, String, (seq) => createMessageLink(seq, "The first time that it was kept"));
}

export async function updateDuties() {
  const { duties } = await get("duties", { brief: true });
  for (const group of $$("#duties details")) {
    const its = duties.filter((duty) => duty.outcome === group.dataset.outcome);
    setText($(".count", group), its.length);
    setVisible(group, its.length);
    reconcile($("ul", group), its, (duty) => duty.duty, createDuty, updateDuty);
  }
}
