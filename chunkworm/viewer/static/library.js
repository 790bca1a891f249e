// The list of the recordings in a folder, with how far each has come.

import { asked, link, remember } from "./address.js";
import { listRecordings, recordingApi } from "./api.js";
import { byId, counted, element } from "./dom.js";
import { hear, isGoing, keepAsking, news } from "./news.js";

const ROWS_AT_ONCE = 200;
const KINDS = ["Failed", "No tracks", "Warnings", "Interrupted", "Blocked", "Running", "Partly done", "Not started", "Done", "Edited"];

const capital = (text) => text && text[0].toUpperCase() + text.slice(1);

/** The files do not show a run of this page while it is starting, nor its failure if it wrote nothing. */
function withRun(recording, number) {
  const { run } = news;
  if (run?.recording !== number || !recording.status) return recording;
  const hasFailed = run.state === "failed" && recording.status.progress === "not started";
  const told = isGoing(run) ? { progress: "running", detail: "" } : hasFailed && { progress: "failed", detail: run.message };
  return { ...recording, status: { ...recording.status, ...told } };
}

function kindsOf({ status }) {
  const kinds = [status?.edits && "Edited", status?.warnings.length && "Warnings", status?.tracks === 0 && "No tracks"];
  return [...kinds, status && capital(status.progress)].filter(Boolean);
}

function row(recording, number) {
  const { title, folder, status } = recording;
  const name = element("a", { className: "name clipped", href: link({ recording: number }), title }, title);
  const place = element("span", { className: "muted clipped spacer", title: folder }, folder === "." || title.startsWith(`${folder}/`) ? "" : folder);
  const tracks = status?.tracks > 0 && element("span", { className: "muted" }, counted(status.tracks, "track"));
  const badges = (status ? kindsOf(recording) : ["Reading…"]).map((kind) => {
    const badge = element("span", { className: "badge" }, kind === "Warnings" ? counted(status.warnings.length, "warning") : kind);
    badge.dataset.kind = kind;
    return badge;
  });
  const href = recordingApi(number).url("report");
  const report = status?.hasReport && element("a", { href, target: "_blank", ariaLabel: `Report of ${title}` }, "Report");
  const line = element("div", { className: "line" }, name, place, tracks, ...badges, element("span", { className: "report" }, report));
  const className = status?.progress === "failed" ? "warning" : "muted";
  const reason = status?.detail && element("p", { className }, `${capital(status.progress)}: ${status.detail}`);
  const warnings = (status?.warnings ?? []).map((text) => element("p", { className: "muted" }, text));
  const node = element("li", {}, line, reason, ...warnings);
  node.dataset.recording = number;
  return node;
}

export function showLibrary(library) {
  const heading = element("h2");
  const path = element("span", { className: "muted clipped spacer", title: library.path }, library.path);
  const filter = element("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter", value: asked.get("filter") ?? "" });
  const chips = KINDS.map((kind) => element("button", { value: kind }));
  const reading = element("span", { className: "muted" });
  const faults = element("p", { className: "warning faults" });
  const [list, ending] = [element("ul"), element("p", { className: "muted ending" })];
  const scroller = element("div", { className: "recordings" }, list, ending);
  const built = new Map();
  let room = ROWS_AT_ONCE;

  /** A row is made again only when it has changed, so that focus and selections last. */
  function rowOf({ recording, number }) {
    const text = JSON.stringify(recording);
    if (built.get(number)?.text !== text) built.set(number, { text, node: row(recording, number) });
    return built.get(number).node;
  }

  function update() {
    const all = library.order.map((number) => {
      const recording = withRun(library.recordings[number], number);
      return { number, recording, kinds: kindsOf(recording) };
    });
    const [words, kind] = [filter.value.trim().toLowerCase(), asked.get("state")];
    const matches = ({ recording: { title, folder, status }, kinds }) =>
      [title, folder, ...kinds, status?.detail, ...(status?.warnings ?? [])].join("\n").toLowerCase().includes(words);
    const shown = all.filter((each) => (!kind || each.kinds.includes(kind)) && (!words || matches(each)));
    const unread = all.filter((each) => !each.recording.status).length;
    heading.textContent = `${shown.length < all.length ? `${shown.length.toLocaleString("en")} of ` : ""}${counted(all.length, "recording")}`;
    for (const chip of chips) {
      const count = all.filter((each) => each.kinds.includes(chip.value)).length;
      const textContent = `${chip.value} ${count.toLocaleString("en")}`;
      Object.assign(chip, { textContent, hidden: !count && chip.value !== kind, ariaPressed: chip.value === kind });
    }
    reading.textContent = unread ? `${unread.toLocaleString("en")} still to be read` : "";
    Object.assign(faults, { textContent: library.faults.join(" "), hidden: !library.faults.length });
    const nodes = shown.slice(0, room).map(rowOf);
    const kept = new Set(nodes);
    for (const node of [...list.children]) if (!kept.has(node)) node.remove();
    nodes.forEach((node, index) => list.children[index] === node || list.insertBefore(node, list.children[index] ?? null));
    const nothing = all.length ? "No recording matches." : "This folder holds no videos and no result files. New ones will appear here.";
    ending.textContent = shown.length ? "" : nothing;
  }

  function choose(name, value) {
    remember(name, value || null);
    [room, scroller.scrollTop] = [ROWS_AT_ONCE, 0];
    update();
  }

  filter.oninput = () => choose("filter", filter.value);
  for (const chip of chips) chip.onclick = () => choose("state", asked.get("state") === chip.value ? "" : chip.value);
  scroller.onscroll = () => {
    if (list.children.length < room || scroller.scrollTop + 2 * scroller.clientHeight < scroller.scrollHeight) return;
    room += ROWS_AT_ONCE;
    update();
  };
  const bars = [element("div", { className: "bar" }, heading, path, filter), element("div", { className: "kinds" }, ...chips, reading)];
  byId("view").replaceChildren(element("section", { id: "library", className: "page card" }, ...bars, faults, scroller));
  remember("view", "All");
  hear({ run: library.run });
  update();
  keepAsking(async () => {
    const [latest, { run }] = [await listRecordings(library.version), news];
    const isChanged = latest.version !== library.version || latest.run?.name !== run?.name || latest.run?.state !== run?.state;
    library = { ...library, ...latest };
    hear({ run: latest.run });
    if (isChanged) update();
  });
}
