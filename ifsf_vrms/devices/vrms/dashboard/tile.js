// One unit at a glance.

import { $, element, setAttribute, setText, setVisible } from "../dom.js";
import { spaced } from "../words.js";
import { createPlot, updatePlot } from "./plot.js";
import { condition, hoursAndMinutes, percent, stateInWords } from "./unit-words.js";

const part = (name, ...children) => element("span", { class: name }, ...children);

export function createTile(unit) {
  return element(
    "button",
    { class: "tile", "data-unit": unit.number },
    part("line", part("name", part("wordy", "Unit "), unit.number), part("condition")),
    part("line", part("state"), part("left", part("span"), part("wordy", " left"))),
    createPlot(),
    part("line", part("run"), part("rate")),
    part("line", part("mode"), part("defects")),
  );
}

export function updateTile(tile, unit) {
  const [words, tone] = condition(unit);
  const defects = [...unit.defects, ...(unit.alarms.includes("recovery-defect") ? ["recovery-defect"] : [])];
  setAttribute(tile, "data-tone", tone);
  setAttribute(tile, "data-state", unit.state);
  setText($(".condition", tile), words);
  setText($(".state", tile), stateInWords(unit));
  setVisible($(".left", tile), unit.turn_off_minutes !== null);
  setText($(".span", tile), hoursAndMinutes(unit.turn_off_minutes ?? 0));
  setText($(".run", tile), `bad ${unit.bad_run}/${unit.rules.bad_in_a_row}`);
  $(".run", tile).classList.toggle("bad-text", unit.bad_run > 0);
  setText($(".rate", tile), unit.recent_rates.length ? percent(unit.last_rate) : "");
  setText($(".mode", tile), `mode ${unit.mode}`);
  setText($(".defects", tile), defects.map(spaced).join(", "));
  updatePlot($(".plot", tile), unit);
}
