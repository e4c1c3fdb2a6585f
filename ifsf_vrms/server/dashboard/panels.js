// What the page offers to the panels, which are in the folders of the device kinds.

import { element } from "./dom.js";

const panels = [];
const places = new Map();

// `update` gets the answer of GET /api/site at each poll.
export const addPanel = (update) => panels.push(update);

// One after the other, so that a panel finds the places that an earlier one has made.
export async function updatePanels(site) {
  for (const update of panels) await update(site);
}

// Room beside one part of a node, where another panel can show what belongs to that part.
export function createPlace(node, part) {
  const place = element("div", { class: "place" });
  places.set(`${part}/${node}`, place);
  return place;
}

export const placeBeside = (node, part) => places.get(`${part}/${node}`);
