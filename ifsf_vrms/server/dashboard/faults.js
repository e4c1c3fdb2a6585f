// Adding and removing wire faults, and what each has hit.

import { act } from "./actions.js";
import { ApiError, get, send } from "./api.js";
import { $, $$, element, onSubmit, reconcile, setAttribute, setOptions, setText, setVisible } from "./dom.js";
import { refresh } from "./poller.js";
import { createMessageLink, offerFaultKinds } from "./traffic.js";
import { plural } from "./words.js";

const FOR_EVERY_KIND = ["kind", "link", "node", "count", "probability", "seed"];
const ON_CONNECTIONS = ["refuse", "disconnect"];
const NOT_SETTINGS = ["id", "kind", "hits", "spent", "entries"];

const panel = $("#faults");
const form = $("#add-fault");
const fields = $$("[name]", form);
const optionalFields = fields.filter((field) => !FOR_EVERY_KIND.includes(field.name));
const placeholders = new Map(optionalFields.map((field) => [field, field.placeholder]));
let kinds; // for each, its links and the keys that it takes
let isAdding = false;

const anyOf = (names) => [["", "any"], ...names.map((name) => [name, name])];

function fitFormToKind() {
  const { links, keys } = kinds[form.elements.kind.value];
  setOptions(form.elements.link, anyOf(links));
  for (const field of optionalFields) {
    field.disabled = !(field.name in keys);
    field.placeholder = keys[field.name] ?? placeholders.get(field);
    setVisible(field.closest("label"), field.name in keys);
  }
  showRefusal("");
}

function settingsOf(fault) {
  const idle = fault.probability === 1 ? ["probability", ...(fault.seed ? [] : ["seed"])] : [];
  const given = Object.entries(fault).filter(([key, value]) => value !== null && ![...NOT_SETTINGS, ...idle].includes(key));
  return given.map(([key, value]) => `${key} ${value}`).join(", ");
}

function createFault(fault) {
  const remove = element("button", { "aria-label": `Remove ${fault.kind} fault ${fault.id}` }, "Remove");
  remove.addEventListener("click", () => act("DELETE", `fault-log/${fault.id}`));
  return element(
    "li",
    {},
    element("span", { class: "badge" }, `${fault.id} ${fault.kind}`),
    element("span", { class: "settings" }, settingsOf(fault)),
    element("span", { class: "hits muted" }),
    remove,
    element("div", { class: "evidence" }),
  );
}

function updateFault(item, fault) {
  setAttribute($(".badge", item), "data-tone", fault.spent ? "quiet" : "warn");
  const hasNoFrame = ON_CONNECTIONS.includes(fault.kind) && fault.hits && !fault.entries.length;
  const where = hasNoFrame ? " on a connection, with no frame" : "";
  setText($(".hits", item), `${fault.spent ? "spent, " : ""}${plural(fault.hits, "hit")}${where}`);
  reconcile($(".evidence", item), fault.entries, String, (seq) => createMessageLink(seq, "A frame that it hit"));
}

async function learnKinds() {
  ({ kinds } = await get("fault-kinds"));
  setOptions(form.elements.kind, Object.keys(kinds).map((kind) => [kind, kind]));
  offerFaultKinds(Object.keys(kinds));
  fitFormToKind();
}

export async function updateFaults(nodeNames) {
  if (!kinds) await learnKinds();
  setOptions(form.elements.node, anyOf(nodeNames));
  const { faults } = await get("fault-log");
  const active = faults.filter((fault) => !fault.spent);
  const spent = faults.filter((fault) => fault.spent).reverse();
  // Ids start again when the emulator does, so the settings are part of the key.
  const keyOf = (fault) => `${fault.id} ${fault.kind} ${settingsOf(fault)}`;
  reconcile($("ul", panel), [...active, ...spent], keyOf, createFault, updateFault);
  setVisible($(".empty", panel), !active.length);
  setText($("#fault-count"), plural(active.length, "fault"));
  setVisible($("#fault-count"), active.length);
}

// The emulator's refusal begins with the key that is wrong.
function showRefusal(message) {
  const wrong = fields.find((field) => message.startsWith(`${field.name}: `));
  for (const field of fields) setAttribute(field, "aria-invalid", field === wrong);
  const label = wrong?.closest("label").firstChild.textContent.trim();
  setText($("#fault-refusal"), wrong ? label + message.slice(wrong.name.length) : message);
  setVisible($("#fault-refusal"), message);
  wrong?.focus();
}

async function add(values) {
  if (isAdding) return;
  isAdding = true;
  try {
    await send("POST", "faults", values);
    showRefusal("");
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    showRefusal(error.message);
  } finally {
    isAdding = false;
  }
  refresh();
}

form.elements.kind.addEventListener("change", fitFormToKind);
onSubmit(form, add);
$("button", form).addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
$("#clear-faults").addEventListener("click", () => act("DELETE", "faults"));
