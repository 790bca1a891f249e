// Picks the view that the address asks for, and keeps it up with the recording's results.

import { asked, askedNumber, link, remember } from "./address.js";
import { listRecordings, recordingApi } from "./api.js";
import { byId, counted, element, showMessage, toast } from "./dom.js";
import { startKeys } from "./keys.js";
import { showLibrary } from "./library.js";
import { hear, isGoing, keepAsking, news, onNews } from "./news.js";
import { Review } from "./review.js";
import { startBanner } from "./run.js";
import { Tuning } from "./tuning.js";

const RELOADED = "chunkworm reloaded for new results";

async function openRecording(number) {
  const api = recordingApi(number);
  showMessage("Opening…");
  hear(await api.get("news")); // before the description, so that no change between the two is missed
  keepAsking(async () => hear(await api.get("news")));
  const report = element("a", { id: "report", href: api.url("report"), target: "_blank" });
  byId("tabs").append(report);
  onNews(() => showHeading(report));
  let current = null;
  onNewResults(() => (current === "Parameters" ? document.dispatchEvent(new Event("results")) : reload(number)));

  const recording = await api.get("description");
  byId("title").title = recording.folder;
  const views = { Watch: Review, ...(recording.pictures.includes("video") && { Parameters: Tuning }) };
  const isRaw = !recording.hasResults && !recording.pictures.includes("masked");
  current = Object.hasOwn(views, asked.get("view")) ? asked.get("view") : isRaw ? "Parameters" : "Watch";
  if (current === "Parameters" || asked.has("view")) remember("view", current); // results change which is the default
  remember("recording", number); // and new recordings whether the list is
  for (const view of Object.keys(views)) {
    const address = () => link({ ...Object.fromEntries(asked), view });
    const tab = element("a", { href: address(), ariaCurrent: view === current ? "page" : null }, view);
    tab.onclick = () => (tab.href = address()); // with the frame that has been reached by now
    report.before(tab);
  }
  byId("view").replaceChildren();
  return new views[current](api, recording);
}

function showHeading(report) {
  const { title, status } = news;
  const text = status.warnings.length ? `Report: ${counted(status.warnings.length, "warning")}` : "Report";
  if (byId("title").textContent !== title) [byId("title").textContent, document.title] = [title, `${title} · chunkworm`];
  if (report.textContent !== text) report.textContent = text;
  Object.assign(report, { hidden: !status.hasReport, title: status.warnings.join("\n") || "Opens in a new tab" });
  report.classList.toggle("warning", status.warnings.length > 0);
}

/** Not before the run has ended, since it replaces one file after another. */
function onNewResults(act) {
  let { stamp } = news;
  let wasRunning = false;
  onNews(() => {
    const isRunning = news.isAnalysedElsewhere || (isGoing(news.run) && news.run.recording === news.number);
    if (!isRunning && (news.stamp !== stamp || wasRunning)) {
      stamp = news.stamp;
      act();
    }
    wasRunning = isRunning;
  });
}

/** The numbers of tracks and places mean nothing in other results. */
function reload(number) {
  const { track, place, ...kept } = Object.fromEntries(asked);
  sessionStorage.setItem(RELOADED, "yes");
  location.replace(link({ ...kept, recording: number }));
}

async function start() {
  startKeys();
  startBanner();
  byId("home").href = link({ view: "All" });
  if (sessionStorage.getItem(RELOADED)) toast("This page was loaded again, to show the results as they are now.");
  sessionStorage.removeItem(RELOADED);
  if (askedNumber("recording") !== null) return openRecording(askedNumber("recording"));
  const library = await listRecordings();
  return library.order.length === 1 && asked.get("view") !== "All" ? openRecording(library.order[0]) : showLibrary(library);
}

start().catch((error) => {
  showMessage("This cannot be opened", error.message, element("a", { href: byId("home").href }, "All recordings"));
});
