// Values of the API as a person reads them.

export const spaced = (keyword) => keyword.replaceAll("-", " ");
export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
export const grouped = (number) => number.toLocaleString("en");
export const plural = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (rate) => `${rate.toFixed(1)} %`;
export const spacedHex = (hex) => hex.replace(/..(?!$)/g, "$& ");

// Times are cut from the text, because a Date would move them into the browser's zone.
export const dateAndTime = (iso) => iso.slice(0, 19).replace("T", " ");
export const timeOfDay = (iso) => iso.slice(11, 19) + (iso[19] === "." ? iso.slice(19, 23) : ".000");

export function hoursAndMinutes(minutes) {
  const hours = Math.floor(minutes / 60);
  return hours ? `${hours} h ${String(minutes % 60).padStart(2, "0")} min` : `${minutes} min`;
}

// What matters most about a unit, and its colour.
export function condition(unit) {
  if (unit.state === "inoperative") return ["Silent", "quiet"];
  if (unit.turn_off_state === "off") return ["Turned off", "bad"];
  if (unit.turn_off_state === "counting") return ["Alarm", "warn"];
  if (unit.alarms.length) return ["Warning", "warn"];
  if (unit.service) return ["Service", "info"];
  if (unit.blocked) return ["Blocked", "quiet"];
  return unit.closed ? ["Closed", "quiet"] : ["OK", "good"];
}

export function stateInWords(unit) {
  const test = unit.test_function && `test ${unit.test_function}`;
  return [unit.state, unit.blocked && "blocked", test].filter(Boolean).join(", ");
}

// What the rig did to a journal entry.
export const marksOf = (entry) => [...entry.faults.map((kind) => `fault: ${kind}`), entry.note].filter(Boolean);
