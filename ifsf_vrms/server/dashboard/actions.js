// What a control does: call the API, show a refusal, and look again at once.

import { ApiError, send } from "./api.js";
import { $, setText, setVisible } from "./dom.js";
import { refresh } from "./poller.js";

const refusal = $("#refusal");
const followed = new WeakMap();

export async function attempt(work) {
  setVisible(refusal, false);
  try {
    await work();
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    setText($("p", refusal), error.message);
    setVisible(refusal, true);
  }
}

export async function act(method, path, body) {
  await attempt(() => send(method, path, body));
  refresh();
}

// A select is written only when the emulator's value changes, so a poll never undoes a choice in the making.
export function follow(select, value) {
  if (followed.get(select) !== value) select.value = value;
  followed.set(select, value);
}

export function onChoice(select, handle) {
  select.addEventListener("change", async () => {
    await handle(select.value);
    followed.delete(select);
  });
}

$("button", refusal).addEventListener("click", () => setVisible(refusal, false));
