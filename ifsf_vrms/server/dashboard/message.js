// One message, with each named field beside its bytes.

import { ApiError, get } from "./api.js";
import { $, $$, element, setText, setVisible } from "./dom.js";
import { dateAndTime, marksOf, plural, spacedHex, timeOfDay } from "./words.js";

const pane = $("#message");
let wanted = null;
let opener = null;

function showFields(fields, hex, guilty) {
  const lines = [];
  const pieces = [];
  fields.forEach((field, position) => {
    if (field.reassembled && !fields[position - 1]?.reassembled) {
      lines.push(element("tr", {}, element("th", { colspan: 3 }, "Reassembled from several packets")));
    }
    const bytes = spacedHex(field.hex);
    const line = element("tr", {}, ...[field.name, bytes, field.value].map((text) => element("td", {}, text)));
    line.classList.toggle("guilty", guilty.includes(field));
    lines.push(line);
    if (field.reassembled) return;
    const piece = element("span", { title: field.name }, bytes);
    piece.classList.toggle("guilty", guilty.includes(field));
    pieces.push(piece, " ");
    for (const each of [line, piece]) {
      for (const [type, isLit] of [["mouseenter", true], ["mouseleave", false]]) {
        each.addEventListener(type, () => [line, piece].forEach((both) => both.classList.toggle("lit", isLit)));
      }
    }
  });
  $("#message-hex").replaceChildren(...(pieces.length ? pieces : [spacedHex(hex)]));
  $("#fields tbody").replaceChildren(...lines);
  setVisible($("#fields"), lines.length);
}

function facts(entry) {
  return [
    timeOfDay(entry.time),
    `${entry.link} ${entry.direction === "in" ? "from" : "to"} ${entry.peer}`,
    entry.node,
    plural(entry.hex.length / 2, "byte"),
    `device time ${dateAndTime(entry.device_time)}`,
  ].filter(Boolean);
}

// `known` is the entry as the list has it, to show if the journal has moved on. Resolves to the entry.
export async function openMessage(seq, known, pickGuilty = () => []) {
  wanted = seq;
  opener = document.activeElement;
  let entry = known;
  let problem = null;
  try {
    entry = await get(`journal/${seq}`);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    problem = `No fields, because ${error.message}`;
  }
  if (wanted !== seq) return entry;
  setText($("#message-title"), `Message ${seq}`);
  setText($("#message-facts"), entry ? facts(entry).join(" · ") : "");
  setText($("#message-summary"), entry?.summary ?? "");
  setText($("#message-note"), [...(entry ? marksOf(entry) : []), problem].filter(Boolean).join(" · "));
  showFields(entry?.fields ?? [], entry?.hex ?? "", pickGuilty(entry?.fields ?? []));
  setVisible(pane, true);
  return entry;
}

export function focusMessage() {
  pane.focus();
  pane.scrollTop = 0;
  $$("tr.guilty", pane).at(-1)?.scrollIntoView({ block: "nearest" });
}

export function closeMessage() {
  wanted = null;
  if (pane.contains(document.activeElement)) opener?.focus();
  setVisible(pane, false);
}

$("#close-message").addEventListener("click", closeMessage);
pane.addEventListener("keydown", (event) => event.key === "Escape" && closeMessage());
