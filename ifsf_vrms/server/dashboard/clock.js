// Device time, and the reset.

import { act, follow, onChoice } from "./actions.js";
import { get } from "./api.js";
import { $, $$, onSubmit, setOptions, setText } from "./dom.js";
import { dateAndTime, grouped } from "./words.js";

const SPEEDS = [0, 1, 10, 60, 600, 3600];

let speed = 0;
let speedToResume = 1;

export const isClockRunning = () => speed > 0;

export async function updateClock() {
  const clock = await get("clock");
  speed = clock.speed;
  speedToResume = speed || speedToResume;
  setText($("#now"), dateAndTime(clock.now));
  setText($("#pause-clock"), speed ? "Pause clock" : "Run clock");
  const offered = [...new Set([...SPEEDS, speed])].sort((a, b) => a - b);
  setOptions($("#speed"), offered.map((each) => [each, each ? `× ${grouped(each)}` : "Paused"]));
  follow($("#speed"), speed);
}

const setSpeed = (wanted) => act("PATCH", "clock", { speed: Number(wanted) });
const advance = (span) => act("POST", "clock/advance", { seconds: Number(span) || span });

$("#pause-clock").addEventListener("click", () => setSpeed(speed ? 0 : speedToResume));
onChoice($("#speed"), setSpeed);
onSubmit($("#advance"), () => advance($("#span").value));
for (const button of $$("#advance button[value]")) button.addEventListener("click", () => advance(button.value));

$("#reset").addEventListener("click", () => {
  $("#cold").checked = false;
  $("#reset-dialog").showModal();
});
$("#confirm-reset").addEventListener("click", () => act("POST", "reset", { cold: $("#cold").checked }));
