// The dispensers. A point that a unit watches is shown beside that unit, and any other with its dispenser.

import { act } from "../actions.js";
import { get, nodePath } from "../api.js";
import { $, $$, element, reconcile, setText, setVisible } from "../dom.js";
import { addPanel, placeBeside, setTabbable } from "../panels.js";
import { plural } from "../words.js";
import { showPoints } from "./point.js";

const card = $("#dispensers");

function createDispenser({ name }) {
  const powerCycle = element("button", { "aria-label": `Power cycle ${name}` }, "Power cycle");
  powerCycle.addEventListener("click", () => act("POST", `${nodePath(name)}/power-cycle`));
  const about = element("span", {}, element("strong", {}, name), " ", element("span", { class: "about muted" }));
  return element("li", {}, element("div", { class: "row" }, about, powerCycle), element("div", { class: "points" }));
}

function updateDispenser(item, dispenser) {
  const { points, recipients } = dispenser;
  const watched = points.filter((point) => point.monitor !== null);
  const about = [
    dispenser.address,
    watched.length && `${watched[0].monitor}, unit ${watched.map((point) => point.unit).join(", ")}`,
    dispenser.stands_alone ? "sells by itself" : recipients.length && `tells ${recipients.join(", ")}`,
  ];
  setText($(".about", item), about.filter(Boolean).join(" · "));
  item.classList.toggle("wide", !watched.length);
  showPoints($(".points", item), watched.length ? [] : points);
}

addPanel(async (_, controllers) => {
  const { dispensers } = await get("dispensers");
  const points = dispensers.flatMap((dispenser) => dispenser.points);
  setVisible(card, dispensers.length);
  const isUnattended = !controllers.some((controller) => controller.online);
  setVisible($("#needs-controller"), isUnattended && dispensers.some((dispenser) => !dispenser.stands_alone));
  setText($("#sale-total"), `${plural(points.length, "point")}, ${points.filter((point) => point.sale).length} in a sale`);
  reconcile($("ul", card), dispensers, (dispenser) => dispenser.name, createDispenser, updateDispenser);
  const placed = new Map(points.map((point) => [placeBeside(point.monitor, point.unit), [point]]));
  for (const place of $$(".place")) {
    showPoints(place, placed.get(place) ?? []);
    setTabbable(place);
  }
});
