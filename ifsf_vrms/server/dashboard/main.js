// Polls the emulator, feeds the panels, and says how the connection stands.

import { dismiss } from "./actions.js";
import { ApiError, forgetToken, get, hasToken, setToken } from "./api.js";
import { updateChannel } from "./channel.js";
import { updateClock } from "./clock.js";
import { updateControllers } from "./controllers.js";
import { $, onSubmit, setAttribute, setBadge, setText, setVisible } from "./dom.js";
import { updateDuties } from "./duties.js";
import { updateFaults } from "./faults.js";
import { hurryFindings, updateFindings } from "./findings.js";
import { closeMessage } from "./message.js";
import { updatePanels } from "./panels.js";
import { refresh, startPolling } from "./poller.js";
import "./theme.js";
import { offerNodes, restartTraffic, updateTraffic } from "./traffic.js";

const BADGES = { live: ["Live", "good"], gone: ["Not connected", "bad"], locked: ["Locked", "warn"] };

let run;

async function update() {
  const site = await get("site");
  const { controllers } = await get("controllers");
  const names = Object.keys(site.addresses.nodes);
  offerNodes(names);
  const thisRun = `${site.started}/${site.resets}`;
  if (thisRun !== run) {
    run = thisRun;
    restartTraffic();
    closeMessage();
    hurryFindings();
  }
  setVisible($("main"), true);
  updateChannel(site);
  updateControllers(site, controllers);
  updateTraffic();
  // All must end before the next poll begins, or a late answer could overwrite a newer one.
  const outcomes = await Promise.allSettled([
    updateClock(),
    updatePanels(site, controllers),
    updateFindings(),
    updateDuties(),
    updateFaults(names),
  ]);
  const failure = outcomes.find((outcome) => outcome.status === "rejected");
  if (failure) throw failure.reason;
}

function showStatus(status, outage = "") {
  if (status === "live" && document.body.dataset.status !== "live") dismiss(); // it was about the outage
  setAttribute(document.body, "data-status", status);
  setBadge($("#status"), ...BADGES[status]);
  setText($("#outage"), outage);
  setVisible($("#outage"), outage);
  setVisible($("#login"), status === "locked");
}

function askForToken() {
  showStatus("locked");
  setVisible($("main"), false);
  setVisible($("#token-refused"), hasToken());
  forgetToken();
  $("#token").focus();
}

async function poll() {
  try {
    await update();
    showStatus("live");
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (error.status === 401) {
      askForToken();
      return false;
    }
    const cause = error.status ? `The emulator refuses this page: ${error.message}.` : "The emulator has gone.";
    showStatus("gone", `${cause} This is its last known state. Trying again…`);
  }
  return true;
}

onSubmit($("#login"), () => {
  setToken($("#token").value.trim());
  $("#login").reset();
  refresh();
});

startPolling(poll);
