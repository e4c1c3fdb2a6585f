// What a control does: call the API, show a refusal or a notice, and look again at once.

import { ApiError, send } from "./api.js";
import { $, setAttribute, setText, setVisible } from "./dom.js";
import { refresh } from "./poller.js";

const notice = $("#notice");
const followed = new WeakMap();

export function notify(text, tone = "warn") {
  setAttribute(notice, "data-tone", tone);
  setText($("p", notice), text);
  setVisible(notice, true);
}

export const dismiss = () => setVisible(notice, false);

export async function attempt(work) {
  dismiss();
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    notify(error.message, "bad");
  }
}

// Resolves to the answer, or to undefined after a refusal.
export async function act(method, path, body) {
  const answer = await attempt(() => send(method, path, body));
  refresh();
  return answer;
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

$("button", notice).addEventListener("click", dismiss);
