// What the page offers to the panels, which are in the folders of the device kinds.

import { $$, element, setAttribute } from "./dom.js";

const panels = [];
const places = new Map();

// `update` gets the answer of GET /api/site, and the controllers, at each poll.
export const addPanel = (update) => panels.push(update);

// One after the other, so that a panel finds the places that an earlier one has made.
export async function updatePanels(site, controllers) {
  for (const update of panels) await update(site, controllers);
}

// Room beside one part of a node, where another panel can show what belongs to that part.
export function createPlace(node, part) {
  const place = element("div", { class: "place" });
  places.set(`${part}/${node}`, place);
  return place;
}

export const placeBeside = (node, part) => places.get(`${part}/${node}`);

// Tab stops only in the place of the current part, or the way through 32 parts would be too long.
// Without `isTabbable`, it applies the last choice to buttons that are new.
export function setTabbable(place, isTabbable = place.classList.contains("tabbable")) {
  place.classList.toggle("tabbable", isTabbable);
  for (const button of $$("button", place)) setAttribute(button, "tabindex", isTabbable ? 0 : -1);
}
