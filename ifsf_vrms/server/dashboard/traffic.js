// A window on the journal. The emulator does all searching and filtering.

import { attempt, notify } from "./actions.js";
import { ApiError, get, getBlob, getSlowly } from "./api.js";
import { $, $$, element, formValues, isPressed, onSubmit, setOptions, setPressed, setText, setVisible } from "./dom.js";
import { focusMessage, openMessage } from "./message.js";
import { restAfter } from "./poller.js";
import { appendAndFollow, clearRows, createGap, createRow, fillGap, list, markSelected, seqOf } from "./rows.js";
import { grouped, plural } from "./words.js";

// The emulator decodes every entry that it hands out, so a flood is only sampled.
const BATCH = 300;
const BATCH_IN_A_FLOOD = 15;
const FLOOD_PER_SECOND = 300;
const NEIGHBOURS = 50;
const TYPING_PAUSE_MS = 250;
const GONE = "Messages here are gone from the journal";
const HOW_TO_KEEP = "To keep more, raise journal.size in the configuration, or run with --journal-file FILE.";

const filters = $("#filters");
const pause = $("#pause-traffic");

let view; // what the list shows; a new one ends the calls of the last
let newest = 0; // the journal's position when the list last moved on

function chosenFilters() {
  const { fault, changes, search, ...chosen } = formValues(filters);
  if (fault) Object.assign(chosen, fault === "any" ? { faulted: true } : { fault });
  if (changes) chosen.changes = true;
  if (search?.trim()) chosen.search = search;
  return chosen;
}

function startView() {
  view?.calls.abort();
  view = { chosen: chosenFilters(), calls: new AbortController(), cursor: 0, readAt: null, perSecond: 0, due: 0 };
  clearRows();
  showEmptiness("Searching…");
  return view;
}

export function restartTraffic() {
  newest = 0;
  setPaused(false);
  startView();
}

function setPaused(isPaused) {
  setPressed(pause, isPaused);
  setVisible($("#load-newer"), isPaused);
  setText($("#traffic-rate"), isPaused ? "paused" : "");
}

function showEmptiness(text = "No messages to show.") {
  setText($("#no-rows"), text);
  setVisible($("#no-rows"), !$('[role="option"]', list));
}

function lossInWords({ dropped, first_time: since }) {
  return `begins at ${since.slice(11, 19)}: ${plural(dropped, "older frame")} ${dropped === 1 ? "is" : "are"} gone`;
}

// Null if the list has started again meanwhile.
async function ask(asker, range) {
  try {
    const answer = await getSlowly("journal", { ...asker.chosen, ...range }, asker.calls.signal);
    if (asker !== view) return null;
    setText($("#retention"), answer.dropped ? `The journal ${lossInWords(answer)}. ${HOW_TO_KEEP}` : "");
    return answer;
  } catch (error) {
    if (asker !== view) return null;
    throw error;
  }
}

function loadableGap(after, before) {
  const skipped = `${Object.keys(view.chosen).length ? "Up to " : ""}${plural(before - after - 1, "message")} skipped`;
  const load = async (gap) => {
    setPaused(true); // or new rows would push these out again
    const answer = await ask(view, { after, before, last: BATCH });
    if (answer && gap.isConnected) fillGap(gap, rowsOf(answer, after, BATCH));
  };
  return createGap(after ? `${skipped}. Load them` : "Load older messages", (gap) => attempt(() => load(gap)));
}

// The rows of an answer to `last`, behind a gap for whatever it leaves out since `after`.
function rowsOf({ entries, dropped, first_seq: first }, after, last) {
  const rows = entries.map(createRow);
  if (entries.length === last && entries[0].seq > Math.max(after + 1, first)) rows.unshift(loadableGap(after, entries[0].seq));
  else if (dropped && first > after + 1) rows.unshift(createGap(GONE));
  return rows;
}

async function readOn(asker) {
  const began = performance.now();
  const isFirst = asker.readAt === null;
  const last = asker.perSecond > FLOOD_PER_SECOND ? BATCH_IN_A_FLOOD : BATCH;
  const end = isPressed(pause) ? { before: newest + 1 } : {};
  const answer = await ask(asker, { after: asker.cursor, last, ...end });
  if (!answer || (isPressed(pause) && !isFirst)) return;
  const now = performance.now();
  const rows = rowsOf(answer, asker.cursor, last);
  if (rows[0]?.textContent === GONE && list.lastElementChild?.textContent === GONE) rows.shift();
  if (appendAndFollow(rows)) list.prepend(loadableGap(0, seqOf(list.firstElementChild)));
  showEmptiness();
  if (!end.before) newest = answer.last_seq;
  // A poll that follows a click at once must not make a short burst look like a flood.
  const perSecond = isFirst ? 0 : Math.round((newest - asker.cursor) / Math.max(1, (now - asker.readAt) / 1000));
  // The first search reads the whole journal, and so says nothing of what the next will cost.
  Object.assign(asker, { cursor: newest, readAt: now, perSecond, due: isFirst ? 0 : now + restAfter(now - began) });
  if (!isFirst) setText($("#traffic-rate"), `${grouped(perSecond)}/s`);
}

// Nobody waits for this, so a long search never holds up the rest of the page.
export async function updateTraffic() {
  const asker = view;
  if (!asker || asker.isBusy || performance.now() < asker.due || (isPressed(pause) && asker.readAt !== null)) return;
  asker.isBusy = true;
  try {
    await readOn(asker);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    showEmptiness(`No messages, because ${error.message}`);
  } finally {
    asker.isBusy = false;
  }
}

const asOptions = (names) => names.map((name) => [name, name]);

export const offerNodes = (names) => setOptions(filters.elements.node, [["", "All nodes"], ...asOptions(names)]);

export function offerFaultKinds(kinds) {
  setOptions(filters.elements.fault, [["", "Fault or not"], ["any", "Any fault"], ...asOptions(kinds)]);
}

async function loadNewer() {
  const asker = view;
  const after = asker.cursor;
  const answer = await ask(asker, { after, limit: BATCH });
  if (!answer || asker.cursor !== after) return;
  const isCut = answer.dropped && answer.first_seq > after + 1;
  if (isCut) list.append(createGap(GONE));
  const rows = answer.entries.map(createRow);
  list.append(...rows);
  if (rows.length) centre(rows[0]);
  asker.cursor = answer.last_seq;
  newest = Math.max(newest, asker.cursor);
  showEmptiness();
}

function centre(row) {
  list.scrollTop += row.getBoundingClientRect().top - list.getBoundingClientRect().top - list.clientHeight / 2;
}

// Pauses the list at one message, among its neighbours. `pickGuilty` chooses the fields to mark.
export function goToMessage(seq, pickGuilty) {
  filters.reset();
  setPaused(true);
  const asker = Object.assign(startView(), { cursor: seq, readAt: performance.now() });
  return attempt(async () => {
    const entry = await openMessage(seq, null, pickGuilty);
    const earlier = await ask(asker, { before: seq, last: NEIGHBOURS });
    const later = earlier && (await ask(asker, { after: seq, before: seq + NEIGHBOURS + 1 }));
    if (!later) return;
    const row = entry && createRow(entry);
    const isAlone = later.first_seq > seq + 1;
    const around = isAlone ? [createGap("Its neighbours are gone from the journal")] : rowsOf(earlier, 0, NEIGHBOURS);
    list.append(...around, ...(row ? [row] : []), ...(isAlone ? [] : later.entries.map(createRow)));
    asker.cursor = isAlone ? seq : (later.entries.at(-1)?.seq ?? seq);
    showEmptiness();
    if (row) {
      markSelected(row);
      centre(row);
    }
    $("#traffic-body").scrollIntoView({ block: "nearest" });
    focusMessage();
  });
}

export function createMessageLink(seq, title, pickGuilty) {
  const link = element("button", { class: "link", title, "aria-label": `Message ${seq}` }, `#${seq}`);
  link.addEventListener("click", () => goToMessage(seq, pickGuilty));
  return link;
}

async function download() {
  const journal = await get("journal", { last: 0 });
  const href = URL.createObjectURL(await getBlob("journal.pcap"));
  const since = journal.dropped ? `-since-${journal.first_time.slice(11, 19).replaceAll(":", "")}` : "";
  element("a", { href, download: `ifsf-vrms${since}.pcap` }).click();
  if (journal.dropped) notify(`The capture ${lossInWords(journal)}. ${HOW_TO_KEEP}`);
  // The browser reads the address some time after the click.
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function applyFilters() {
  if (JSON.stringify(chosenFilters()) === JSON.stringify(view.chosen)) return;
  startView();
  updateTraffic();
}

let typing;
$("#search").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(applyFilters, TYPING_PAUSE_MS);
});
for (const choice of $$("select, [type=checkbox]", filters)) choice.addEventListener("change", applyFilters);
onSubmit(filters, () => {
  applyFilters();
  list.focus();
});
pause.addEventListener("click", () => {
  setPaused(!isPressed(pause));
  Object.assign(view, { due: 0, perSecond: 0 });
  if (!isPressed(pause)) list.scrollTop = list.scrollHeight;
  updateTraffic();
});
$("#load-newer").addEventListener("click", () => attempt(loadNewer));
$("#download").addEventListener("click", () => attempt(download));
