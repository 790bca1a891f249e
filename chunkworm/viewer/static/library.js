// The list of the recordings in a folder.

import { link } from "./address.js";
import { byId, counted, element, showMessage } from "./dom.js";

export function showLibrary({ path, recordings }) {
  if (!recordings.length) {
    return showMessage("No recordings here", `${path} holds no videos and no result files.`, "Start chunkworm view with another path.");
  }
  const rows = recordings.map(row);
  const filter = element("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter" });
  filter.oninput = () => {
    for (const each of rows) each.hidden = !each.textContent.toLowerCase().includes(filter.value.toLowerCase());
  };
  const heading = element("h2", {}, counted(recordings.length, "recording"));
  const bar = element("div", { className: "bar" }, heading, element("span", { className: "muted clipped spacer" }, path), filter);
  byId("view").append(element("section", { className: "page card" }, bar, element("div", { className: "recordings" }, ...rows)));
}

function row({ name, folder, hasMask, hasTracks, hasFeatures, hasEdits }, number) {
  const progress = hasFeatures ? "Features" : hasTracks ? "Tracks" : hasMask ? "Masked" : "Not analysed";
  return element(
    "a",
    { href: link({ recording: number }) },
    element("b", { className: "clipped" }, name),
    element("span", { className: "muted clipped spacer" }, folder === "." ? "" : folder),
    ...[hasEdits && "Edited", progress].filter(Boolean).map((text) => element("span", { className: "badge" }, text)),
  );
}
