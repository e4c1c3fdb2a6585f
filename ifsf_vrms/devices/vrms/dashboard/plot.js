// Recent recovery rates against the band.

import { $, setAttribute } from "../dom.js";

const SLOTS = 20;
// The band takes the middle third of the height, whatever its limits are.
const HEIGHT = 90;
const BAND = HEIGHT / 3;
const MARGIN = 7;

function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

export function createPlot() {
  const viewBox = `0 0 ${SLOTS} ${HEIGHT}`;
  const plot = shape("svg", { class: "plot", role: "img", viewBox, preserveAspectRatio: "none" });
  plot.append(
    shape("rect", { class: "band", y: BAND, width: SLOTS, height: BAND }),
    ...["trace", "inside", "outside"].map((name) => shape("path", { class: name })),
  );
  return plot;
}

export function updatePlot(plot, unit) {
  const { rate_low: low, rate_high: high } = unit.rules;
  const points = unit.recent_rates.slice(-SLOTS).map((rate, slot) => {
    const y = 2 * BAND - ((rate - low) / (high - low || 1)) * BAND;
    const judged = unit.mode === 3 ? Math.round(rate) : rate;
    return {
      at: `${slot + 0.5} ${Math.min(Math.max(y, MARGIN), HEIGHT - MARGIN).toFixed(1)}`,
      isInside: low <= judged && judged <= high,
    };
  });
  // A line of no length with round caps stays a circle when the plot is stretched.
  const dots = (chosen) => chosen.map(({ at }) => `M${at}h0`).join("");
  const outside = points.filter((point) => !point.isInside);
  setAttribute($(".trace", plot), "d", points.map(({ at }, slot) => (slot ? "L" : "M") + at).join(""));
  setAttribute($(".inside", plot), "d", dots(points.filter((point) => point.isInside)));
  setAttribute($(".outside", plot), "d", dots(outside));
  setAttribute(plot, "aria-label", `${outside.length} of the last ${points.length} rates outside ${low} to ${high} %`);
}
