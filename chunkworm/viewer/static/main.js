// Picks the view that the address asks for.

import { asked, askedNumber, link } from "./address.js";
import { listRecordings, recordingApi } from "./api.js";
import { byId, element, showMessage } from "./dom.js";
import { startKeys } from "./keys.js";
import { showLibrary } from "./library.js";
import { Review } from "./review.js";
import { Tuning } from "./tuning.js";

async function openRecording(number) {
  const api = recordingApi(number);
  showMessage("Opening…");
  const recording = await api.get("description");
  document.title = `${recording.name} · chunkworm`;
  Object.assign(byId("title"), { textContent: recording.name, title: recording.folder });

  const views = { Watch: Review, ...(recording.pictures.includes("video") && { Parameters: Tuning }) };
  const isRaw = !recording.hasResults && !recording.pictures.includes("masked");
  const current = Object.hasOwn(views, asked.get("view")) ? asked.get("view") : isRaw ? "Parameters" : "Watch";
  for (const view of Object.keys(views)) {
    const address = () => link({ ...Object.fromEntries(asked), recording: number, view });
    const tab = element("a", { href: address(), ariaCurrent: view === current ? "page" : null }, view);
    tab.onclick = () => (tab.href = address()); // with the frame that has been reached by now
    byId("tabs").append(tab);
  }
  byId("view").replaceChildren();
  return new views[current](api, recording);
}

async function start() {
  startKeys();
  byId("home").href = link({ view: "All" });
  if (askedNumber("recording") !== null) return openRecording(askedNumber("recording"));
  const library = await listRecordings();
  return library.recordings.length === 1 && asked.get("view") !== "All" ? openRecording(0) : showLibrary(library);
}

start().catch((error) => {
  showMessage("This cannot be opened", error.message, element("a", { href: byId("home").href }, "All recordings"));
});
