// What the server says of the run and of this recording, asked for again and again and shared by the page's parts.

const POLL_MS = { idle: 1000, running: 400 };
const listeners = [];

/** `run` is the viewer's last run, of whichever recording. The other keys are there on a recording's page. */
export const news = { run: null };

export function hear(latest) {
  Object.assign(news, latest);
  for (const listener of listeners) listener();
}

export function onNews(listener) {
  listeners.push(listener);
  listener();
}

/** Calls `ask` one time after another, while the page is in view. Requests report a lost connection themselves. */
export function keepAsking(ask) {
  setTimeout(async () => {
    if (!document.hidden) await ask().catch(() => null);
    keepAsking(ask);
  }, isGoing(news.run) ? POLL_MS.running : POLL_MS.idle);
}

export const isGoing = (run) => run?.state === "running" || run?.state === "stopping";
