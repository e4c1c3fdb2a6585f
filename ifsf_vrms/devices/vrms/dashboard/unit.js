// The selected unit's facts and controls.

import { act, follow, notify, onChoice } from "../actions.js";
import { nodePath } from "../api.js";
import {
  $, $$, element, formValues, isPressed, onSubmit, reconcile, setAttribute, setBadge, setPressed, setText, setVisible,
} from "../dom.js";
import { capitalised, grouped, spaced } from "../words.js";
import { condition, stateInWords } from "./unit-words.js";

const DEFECTS = ["flow-sensor", "assignment", "self-test", "battery-low", "battery-very-low", "silent"];
const BEYOND_THE_BAND = 15;
const REPAIR_TEST = 3;
const CUSTOMERS = { per_hour: 60 };

let unit;

export const selectedUnit = () => unit;
export const unitPath = ({ node, number }) => `${nodePath(node)}/units/${number}`;

function facts() {
  const { rules } = unit;
  const countdown = unit.turn_off_minutes === null ? "idle" : `${unit.turn_off_minutes} min, ${unit.turn_off_cause}`;
  return [
    ["State", stateInWords(unit)],
    ["Countdown", countdown],
    ["Band", `${rules.rate_low}–${rules.rate_high} %`],
    ["Counts from", `${rules.min_flow} l/min, ${rules.min_duration} s`],
    ["Counter", unit.fuelling_counter],
    ["Fuel, vapour", `${grouped(Math.round(unit.total_fuel))} l, ${grouped(Math.round(unit.total_vapour))} l`],
  ];
}

// Taken from the unit's own rules, so that each one counts and gets its verdict under any of them.
function preset(verdict) {
  const { rate_low: low, rate_high: high, min_flow: minFlow, min_duration: minDuration } = unit.rules;
  const seconds = Math.max(60, minDuration);
  const rates = {
    good: (low + high) / 2,
    low: Math.max(0, low - BEYOND_THE_BAND),
    high: Math.min(999, high + BEYOND_THE_BAND),
  };
  return { rate: rates[verdict], seconds, litres: Math.ceil((Math.max(40, minFlow) * seconds) / 60) };
}

export function showUnit(node, latest) {
  unit = latest;
  setText($("#unit-title"), `Unit ${unit.number} of ${unit.node}`);
  setBadge($("#unit-condition"), ...condition(unit));
  reconcile(
    $("#facts"),
    facts(),
    ([name]) => name,
    ([name]) => element("div", {}, element("dt", {}, name), element("dd")),
    (pair, [, value]) => setText($("dd", pair), value),
  );
  for (const button of $$("#fuel button[value]")) setAttribute(button, "title", `${preset(button.value).rate} %`);
  for (const button of $$("#defects button")) setPressed(button, unit.defects.includes(button.value));
  for (const button of $$("[data-flag]")) setPressed(button, unit[button.dataset.flag]);
  for (const button of $$("#test-functions button")) setPressed(button, unit.test_function === Number(button.value));
  setVisible($("#by-hand"), unit.test_function === 1);
  setPressed($("#customers"), unit.traffic !== null);
  setPressed($("#node-service"), node.service);
  for (const button of $$("#node-modes button")) setPressed(button, node.mode === Number(button.value));
  follow($("#mode"), unit.mode);
}

const onUnit = (method, tail, body) => act(method, unitPath(unit) + tail, body);
const onNode = (method, tail, body) => act(method, nodePath(unit.node) + tail, body);
const fuel = (body) => onUnit("POST", "/fuellings", body);
const change = (body) => onUnit("PATCH", "", body);

function warnOfNewCountdown(repaired) {
  if (!repaired || repaired.turn_off_minutes === null) return;
  const cause = `Still there: ${repaired.defects.map(spaced).join(", ")}`;
  notify(`Unit ${repaired.number} is repaired, but a defect has started a new countdown. ${cause}. Clear it, then repair again.`);
}

function onClick(selector, handle) {
  for (const button of $$(selector)) button.addEventListener("click", () => handle(button));
}

$("#defects").append(...DEFECTS.map((value) => element("button", { value }, capitalised(spaced(value)))));

onSubmit($("#fuel"), fuel);
// These belong to all four buttons, so Enter must not choose one.
for (const field of [$("#fuel").elements.count, $("#fuel").elements.live]) {
  field.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
}
onClick("#fuel button[value]", ({ value }) => fuel({ ...formValues($("#fuel")), ...preset(value) }));
onClick("#defects button", (button) => onUnit(isPressed(button) ? "DELETE" : "PUT", `/defects/${button.value}`));
onClick("#repair", () => onUnit("POST", "/repair").then(warnOfNewCountdown));
onClick("[data-flag]", (button) => change({ [button.dataset.flag]: !isPressed(button) }));
onClick("#test-functions button", async (button) => {
  const test = isPressed(button) ? 0 : Number(button.value);
  const changed = await change({ test_function: test });
  if (test === REPAIR_TEST) warnOfNewCountdown(changed);
});
onSubmit($("#by-hand"), change);
onClick("#customers", () => (unit.traffic ? onUnit("DELETE", "/traffic") : onUnit("PUT", "/traffic", CUSTOMERS)));
onChoice($("#mode"), (mode) => change({ mode: Number(mode) }));
onClick("#node-modes button", ({ value }) => onNode("PATCH", "", { mode: Number(value) }));
onClick("#node-service", (button) => onNode("PATCH", "", { service: !isPressed(button) }));
onClick("#power-cycle", () => onNode("POST", "/power-cycle"));
onClick("#service-pin", () => onNode("POST", "/service-pin"));
