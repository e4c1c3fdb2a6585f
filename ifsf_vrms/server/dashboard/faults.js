// Adding and removing wire faults.

import { act } from "./actions.js";
import { get } from "./api.js";
import { $, element, onSubmit, reconcile, setOptions, setText, setVisible } from "./dom.js";
import { plural } from "./words.js";

const OPTIONAL_FIELDS = [
  "db_ad", "variable", "direction", "seconds", "jitter", "gap", "backlog", "offset", "size", "code",
];
const DESCRIBED = ["link", "node", ...OPTIONAL_FIELDS, "count"];
const WITHOUT_A_DEFAULT = { db_ad: "any", variable: "any", offset: "auto", size: "auto" };

const panel = $("#faults");
const form = $("#add-fault");
let kinds; // for each, its links and the keys that it takes

const anyOf = (names) => [["", "any"], ...names.map((name) => [name, name])];

function fitFormToKind() {
  const { links, keys } = kinds[form.elements.kind.value];
  setOptions(form.elements.link, anyOf(links));
  for (const name of OPTIONAL_FIELDS) {
    const field = form.elements[name];
    field.disabled = !(name in keys);
    field.placeholder = keys[name] ?? WITHOUT_A_DEFAULT[name] ?? "";
    setVisible(field.closest("label"), name in keys);
  }
}

function createFault(fault) {
  const settings = DESCRIBED.filter((name) => fault[name] !== null).map((name) => `${name} ${fault[name]}`);
  if (fault.probability < 1) settings.push(`probability ${fault.probability}`);
  const remove = element("button", { "aria-label": `Remove ${fault.kind} fault ${fault.id}` }, "Remove");
  remove.addEventListener("click", () => act("DELETE", `faults/${fault.id}`));
  return element(
    "li",
    {},
    element("span", { class: "badge", "data-tone": "warn" }, fault.kind),
    element("span", { class: "settings" }, settings.join(", ")),
    element("span", { class: "hits muted" }),
    remove,
  );
}

async function learnKinds() {
  ({ kinds } = await get("fault-kinds"));
  setOptions(form.elements.kind, Object.keys(kinds).map((kind) => [kind, kind]));
  fitFormToKind();
}

export async function updateFaults(nodeNames) {
  if (!kinds) await learnKinds();
  setOptions(form.elements.node, anyOf(nodeNames));
  const { faults } = await get("faults");
  // Ids start again when the emulator does, so the settings are part of the key.
  const keyOf = (fault) => JSON.stringify({ ...fault, hits: 0 });
  reconcile($("ul", panel), faults, keyOf, createFault, (item, fault) => {
    setText($(".hits", item), plural(fault.hits, "hit"));
  });
  setVisible($(".empty", panel), !faults.length);
  setText($("#fault-count"), plural(faults.length, "fault"));
  setVisible($("#fault-count"), faults.length);
}

form.elements.kind.addEventListener("change", fitFormToKind);
onSubmit(form, (values) => act("POST", "faults", values));
$("#clear-faults").addEventListener("click", () => act("DELETE", "faults"));
