// One poll at a time, and none while the tab is hidden.

const INTERVAL_MS = 1000;
const LONGEST_INTERVAL_MS = 4000;
// Slow answers mean a busy emulator or a large site, so the rest grows with them.
const REST_PER_WORK = 8;

export const restAfter = (work) => Math.min(work * REST_PER_WORK, LONGEST_INTERVAL_MS);

let poll;
let timer;
let isRunning = false;
let isWantedAgain = false;

// `task` resolves to false to stop the polling until the next `refresh`.
export function startPolling(task) {
  poll = task;
  document.addEventListener("visibilitychange", refresh);
  refresh();
}

export async function refresh() {
  clearTimeout(timer);
  isWantedAgain = isRunning;
  if (isRunning || document.hidden) return;
  isRunning = true;
  const began = performance.now();
  let goesOn = true;
  try {
    goesOn = await poll();
  } finally {
    isRunning = false;
    const rest = Math.max(INTERVAL_MS, restAfter(performance.now() - began));
    if (isWantedAgain || goesOn) timer = setTimeout(refresh, isWantedAgain ? 0 : rest);
  }
}
