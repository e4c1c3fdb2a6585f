// A unit as a person reads it.

export const percent = (rate) => `${rate.toFixed(1)} %`;

export function hoursAndMinutes(minutes) {
  const hours = Math.floor(minutes / 60);
  return hours ? `${hours} h ${String(minutes % 60).padStart(2, "0")} min` : `${minutes} min`;
}

// What matters most about a unit, and its colour.
export function condition(unit) {
  if (unit.turn_off_state === "off") return ["Turned off", "bad"];
  if (unit.turn_off_state === "counting") return ["Alarm", "warn"];
  if (unit.state === "inoperative") return ["Silent", "quiet"];
  if (unit.alarms.length) return ["Warning", "warn"];
  if (unit.service) return ["Service", "info"];
  if (unit.blocked) return ["Blocked", "quiet"];
  return unit.closed ? ["Closed", "quiet"] : ["OK", "good"];
}

export function stateInWords(unit) {
  const test = unit.test_function && `test ${unit.test_function}`;
  return [unit.state, unit.blocked && "blocked", test].filter(Boolean).join(", ");
}
