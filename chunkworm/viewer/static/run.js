// Running the analysis from the page, and showing how far it has come.

import { asked, link } from "./address.js";
import { recordingApi } from "./api.js";
import { byId, counted, element, reportFailure } from "./dom.js";
import { hear, isGoing, news, onNews } from "./news.js";

const DISMISSED = "chunkworm dismissed run";
const HEADINGS = { running: "Analysing", stopping: "Stopping", done: "Finished", stopped: "Stopped", failed: "Failed" };

let hasControls = false;

const duration = (seconds) => (seconds < 60 ? `${seconds} s` : `${Math.floor(seconds / 60)} min ${seconds % 60} s`);
const isOwn = (run) => Boolean(run) && run.recording === news.number;
const isDismissed = (run) => !isGoing(run) && localStorage.getItem(DISMISSED) === run.name;

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text; // or a selection would not last, and be read aloud again
}

function showDialog(title, content, ...buttons) {
  const form = element("form", { className: "bar" }, element("span", { className: "spacer" }), ...buttons);
  const dialog = element("dialog", { className: "run-dialog", ariaLabel: title }, element("h2", {}, title), ...content, form);
  for (const button of buttons) Object.assign(button, { type: "button", onclick: () => dialog.close(button.value) });
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue))).finally(() => dialog.remove());
}

async function accepts(losses) {
  const content = [
    ...losses.map((text) => element("p", {}, text)),
    element("p", { className: "muted" }, "This cannot be undone. To keep these results, cancel, and first copy them to another place."),
  ];
  const cancel = element("button", { autofocus: true }, "Cancel");
  const replace = element("button", { value: "replace", className: "danger" }, "Replace the results");
  return (await showDialog("Replace these results?", content, cancel, replace)) === "replace";
}

/** One run's state, progress and buttons. Its nodes stay, so that a click is not lost to an update. */
function runView() {
  const heading = element("b", { className: "run-state", role: "status" });
  const text = element("span", { className: "run-text" });
  const bar = element("progress", { ariaLabel: "Progress of this step" });
  const stop = element("button", { className: "run-stop" }, "Stop");
  const watch = element("a", { className: "run-watch" });
  const details = element("button", { className: "plain" });
  const node = element("div", { className: "run-view" }, heading, bar, text, watch, details, stop);
  stop.onclick = () => recordingApi(news.run.recording).post("stop").then(hear).catch(reportFailure);
  details.onclick = () => {
    const lines = element("pre", {}, news.run.lines.join("\n"));
    showDialog(`What the run of ${news.run.title} said`, [lines], element("button", {}, "Close"));
  };

  function show(run) {
    const { state, progress, message, warnings, seconds } = run;
    const step = progress ? `${progress.stage}: ${progress.pace}` : `Starting, for ${duration(seconds)}`;
    const ending = message || `It took ${duration(seconds)}.`;
    node.dataset.state = state;
    setText(heading, isOwn(run) ? HEADINGS[state] : `${HEADINGS[state]}: ${run.title}`);
    setText(text, (text.title = isGoing(run) ? step : ending));
    bar.hidden = stop.hidden = !isGoing(run);
    if (progress?.total) bar.value = progress.done / progress.total;
    else bar.removeAttribute("value");
    stop.disabled = state === "stopping";
    watch.hidden = isOwn(run) && !(state === "done" && asked.get("view") === "Parameters");
    watch.href = link({ recording: run.recording, view: state === "done" ? "Watch" : "Parameters" });
    setText(watch, state === "done" ? "Watch the results" : "Open");
    details.hidden = !run.lines.length;
    details.classList.toggle("warning", warnings.length > 0);
    setText(details, warnings.length ? counted(warnings.length, "warning") : "Details");
  }
  return { node, show };
}

/** The Run button with its progress. `currentValues()` gives the parameters, or throws an Error that says why not. */
export function runControls(api, recording, currentValues) {
  const button = element("button", { id: "run", className: "primary" }, "Run");
  const place = element("span", { className: "muted run-place", title: recording.destination });
  const refusal = element("p", { className: "run-refusal", role: "alert", hidden: true });
  const row = element("div", { className: "run-start" }, button, place);
  const view = runView();
  let isAsking = false;

  function update() {
    const { run, isAnalysedElsewhere, status } = news;
    const verb = recording.hasResults || status?.progress === "done" ? "Replaces the results in" : "Writes to";
    const obstacle = isAnalysedElsewhere ? "Another run is writing these results" : isGoing(run) && "One run at a time";
    setText(place, obstacle || `${verb} ${recording.destination.split(/[\\/]/).filter(Boolean).at(-1) ?? "/"}`);
    button.disabled = isAsking || Boolean(obstacle);
    row.hidden = isOwn(run) && isGoing(run);
    view.node.hidden = !isOwn(run) || isDismissed(run) || !refusal.hidden;
    if (!view.node.hidden) view.show(run);
  }

  async function start(values, accepted = []) {
    const answer = await api.post("run", { values, accepted });
    if (answer.refusal) throw new Error(answer.refusal);
    if (!answer.losses) hear(answer);
    else if (await accepts(answer.losses)) await start(values, answer.losses);
  }

  button.onclick = async () => {
    isAsking = refusal.hidden = true;
    update();
    try {
      await start(await currentValues());
    } catch (error) {
      Object.assign(refusal, { textContent: error.message, hidden: false });
    }
    isAsking = false;
    update();
  };
  hasControls = true;
  onNews(update);
  hear({}); // the banner gives way
  return element("div", { id: "run-controls" }, view.node, refusal, row);
}

/** What the files say of another run of this recording, as a heading and a text. */
function lastRunOfFiles() {
  const { status, isAnalysedElsewhere } = news;
  if (isAnalysedElsewhere) return ["running", "Being analysed", `by ${status.detail}. The new results will be shown when it ends.`];
  if (status?.progress === "failed") return ["failed", "The last run failed", status.detail];
  if (status?.progress === "interrupted") return ["stopped", "The last run did not finish", "Any results here may be from an earlier run."];
  return null;
}

/** A line under the header, on every page but where the Run button shows the same. */
export function startBanner() {
  const view = runView();
  const [heading, text] = [element("b", { className: "run-state" }), element("span", { className: "run-text" })];
  const other = element("div", { className: "run-view" }, heading, text);
  const dismiss = element("button", { className: "plain" }, "Dismiss");
  const banner = element("div", { id: "run-banner", hidden: true }, view.node, other, dismiss);
  let dismissedHeading = "";

  function update() {
    const { run } = news;
    if (isOwn(run) && news.isAnalysedElsewhere) localStorage.setItem(DISMISSED, run.name); // its outcome is out of date
    const isCurrent = Boolean(run) && !isDismissed(run);
    const isTold = isCurrent && isOwn(run);
    const showsRun = isCurrent && !(isTold && hasControls);
    const [state, title = "", detail = ""] = (!isTold && lastRunOfFiles()) || [];
    view.node.hidden = !showsRun;
    if (showsRun) view.show(run);
    other.hidden = !state || title === dismissedHeading;
    other.dataset.state = state;
    setText(heading, title);
    setText(text, (text.title = detail));
    banner.hidden = view.node.hidden && other.hidden;
    dismiss.hidden = other.hidden && isGoing(run);
  }
  dismiss.onclick = () => {
    if (news.run && !isGoing(news.run)) localStorage.setItem(DISMISSED, news.run.name);
    update(); // the files may now tell of the same run
    dismissedHeading = heading.textContent;
    update();
  };
  byId("view").before(banner);
  onNews(update);
}
