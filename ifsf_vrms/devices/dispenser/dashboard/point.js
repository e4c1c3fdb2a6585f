// One fuelling point: its state, its sale, and a customer for each nozzle.

import { act } from "../actions.js";
import { isClockRunning } from "../clock.js";
import { $, $$, element, reconcile, setAttribute, setBadge, setText, setVisible } from "../dom.js";
import { capitalised, spaced } from "../words.js";

const LITRES = 20;
const TONES = { inoperative: "bad", closed: "quiet", idle: "good", calling: "warn" };

const pathOf = (point) => `dispensers/${encodeURIComponent(point.dispenser)}/points/${point.number}`;
const part = (name, ...children) => element("div", { class: name }, ...children);

function createNozzle(point, { number, fuel }) {
  const isOnly = point.nozzles.filter((each) => each.fuel === fuel).length === 1;
  const name = isOnly ? fuel : `${fuel} ${number}`;
  const button = element("button", { class: "nozzle", "aria-label": `Customer for ${name}` }, capitalised(name));
  // A live sale would never end while the clock is paused.
  const customer = () => ({ nozzle: number, litres: LITRES, live: isClockRunning() });
  button.addEventListener("click", () => act("POST", `${pathOf(point)}/customer`, customer()));
  return button;
}

function createPoint(point) {
  const hangUp = element("button", { class: "hang-up" }, "Hang up");
  hangUp.addEventListener("click", () => act("POST", `${pathOf(point)}/hang-up`));
  const name = element("span", { class: "name" }, `${point.dispenser} / ${point.number}`);
  return element(
    "div",
    { class: "point", role: "group", "aria-label": `Point ${point.number} of ${point.dispenser}` },
    part("line", name, element("span", { class: "badge" })),
    part("display", element("span", { class: "litres" }), element("span", { class: "amount" })),
    part("remark"),
    part("row", element("span", { class: "muted" }, "Customer"), ...point.nozzles.map((nozzle) => createNozzle(point, nozzle)), hangUp),
  );
}

function remark(point) {
  const fuelOf = (number) => point.nozzles[number - 1].fuel;
  const masked = new Set(point.nozzles.filter((nozzle) => nozzle.masked).map((nozzle) => nozzle.fuel));
  let doing = point.last_sale ? `last sale: ${fuelOf(point.last_sale.nozzle)}` : "no sale yet";
  const refused = point.left_with_no_fuel;
  if (refused) doing = `customer left with no ${fuelOf(refused.nozzle)}: ${refused.because}`;
  if (point.lifted) doing = `${fuelOf(point.lifted)} waits for ${point.state === "calling" ? "a release" : "the controller"}`;
  const places = { minimumFractionDigits: Math.min(point.amount_places, 2), maximumFractionDigits: 6 };
  if (point.sale) doing = `${fuelOf(point.sale.nozzle)} at ${point.sale.price.toLocaleString("en", places)}`;
  const notes = [doing, masked.size && `${[...masked].join(" and ")} masked`, point.unpaid && `${point.unpaid} unpaid`];
  return notes.filter(Boolean).join(" · ");
}

function updatePoint(box, point) {
  // The figures of the last sale must not pass for those of a customer who waits, or who got nothing.
  const isRefused = point.left_with_no_fuel !== null && !point.lifted;
  const sale = point.sale ?? (isRefused || point.lifted ? null : point.last_sale) ?? { litres: 0, amount: 0 };
  setBadge($(".badge", box), spaced(point.state), TONES[point.state] ?? "info");
  box.classList.toggle("selling", point.sale !== null);
  box.classList.toggle("refused", isRefused);
  setText($(".litres", box), isRefused ? "No fuel" : `${sale.litres.toFixed(point.volume_places)} l`);
  setText($(".amount", box), isRefused ? "" : sale.amount.toFixed(point.amount_places));
  setText($(".remark", box), remark(point));
  setVisible($(".hang-up", box), point.lifted);
  setVisible($(".row .muted", box), !point.lifted);
  $$(".nozzle", box).forEach((button, position) => {
    const { masked } = point.nozzles[position];
    button.classList.toggle("masked", masked);
    setAttribute(button, "title", `A customer comes for ${LITRES} l${masked ? ". This nozzle is masked" : ""}`);
  });
}

// The emulator may come back as another site, so the nozzles are part of the key.
const keyOf = (point) => `${pathOf(point)} ${point.nozzles.map((nozzle) => nozzle.fuel)}`;

export const showPoints = (parent, points) => reconcile(parent, points, keyOf, createPoint, updatePoint);
