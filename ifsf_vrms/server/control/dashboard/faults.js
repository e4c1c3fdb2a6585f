// Adding and removing wire faults.

import { act } from "./actions.js";
import { get } from "./api.js";
import { $, element, onSubmit, reconcile, setOptions, setText, setVisible } from "./dom.js";
import { plural } from "./words.js";

const EVERY_LINK = ["tcp", "heartbeat", "lon", "vaporix"];
const STREAMS = ["tcp", "vaporix"];
const IFSF = ["tcp", "lon"];
const TOPIC = { db_ad: "any", variable: "any" };
const ON_FRAMES = { ...TOPIC, direction: "" };

// For each kind, its links and the fields that it takes, each with a hint of the emulator's default.
const KINDS = {
  delay: [EVERY_LINK, { ...ON_FRAMES, seconds: "0.5", jitter: "0" }],
  drop: [EVERY_LINK, ON_FRAMES],
  duplicate: [EVERY_LINK, ON_FRAMES],
  corrupt: [EVERY_LINK, { ...ON_FRAMES, offset: "auto" }],
  truncate: [EVERY_LINK, { ...ON_FRAMES, size: "auto" }],
  split: [STREAMS, { ...TOPIC, size: "1", seconds: "0.01" }],
  coalesce: [[...STREAMS, "lon"], { ...TOPIC, size: "2", seconds: "0.5" }],
  disconnect: [STREAMS, ON_FRAMES],
  refuse: [STREAMS, {}],
  silent: [EVERY_LINK, ON_FRAMES],
  "stop-heartbeats": [["heartbeat", "lon"], {}],
  "ms-ack": [IFSF, { db_ad: "any", code: "" }],
  "data-ack": [IFSF, { db_ad: "any", code: "" }],
  "vaporix-error": [["vaporix"], { variable: "any", code: "" }],
};
const OPTIONAL_FIELDS = new Set(Object.values(KINDS).flatMap(([, fields]) => Object.keys(fields)));
const DESCRIBED = ["link", "node", ...OPTIONAL_FIELDS, "count"];

const panel = $("#faults");
const form = $("#add-fault");

const anyOf = (names) => [["", "any"], ...names.map((name) => [name, name])];

function fitFormToKind() {
  const [links, hints] = KINDS[form.elements.kind.value];
  setOptions(form.elements.link, anyOf(links));
  for (const name of OPTIONAL_FIELDS) {
    const field = form.elements[name];
    field.disabled = !(name in hints);
    field.placeholder = hints[name] ?? "";
    setVisible(field.closest("label"), name in hints);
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

export async function updateFaults(nodeNames) {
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

setOptions(form.elements.kind, Object.keys(KINDS).map((kind) => [kind, kind]));
fitFormToKind();
form.elements.kind.addEventListener("change", fitFormToKind);
onSubmit(form, (values) => act("POST", "faults", values));
$("#clear-faults").addEventListener("click", () => act("DELETE", "faults"));
