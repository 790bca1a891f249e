// Setting parameters and drawing on the picture: the mask and the skeletons of one frame follow the controls.

import { asked, askedNumber, remember } from "./address.js";
import { addTemplate, byId, clamp, counted, element, latestOnly, reportFailure, setNotice, whileBusy } from "./dom.js";
import { drawPicture, drawWorms } from "./drawing.js";
import { Drawn } from "./drawn.js";
import { onKeys } from "./keys.js";
import { runControls } from "./run.js";
import { TOOLS } from "./shapes.js";
import { Sketch } from "./sketch.js";
import { SketchPanel } from "./sketch_panel.js";
import { connectTransport, movingKeys, showPlace, showRange } from "./transport.js";
import { Controls } from "./tuning_controls.js";
import { Draft } from "./tuning_draft.js";
import { Saving } from "./tuning_saving.js";
import { AllValues } from "./tuning_values.js";
import { Viewport, addLayerToggles, addLegend } from "./viewport.js";

const SOURCES = { saved: "The saved file", run: "The last run", estimate: "The estimate" };
const CHANGED = "changed";

function summary({ frame, range: [first, last], worms, blobs, keptShare }) {
  if (frame < first || frame > last) return `This frame is outside the time range, which is frames ${first} to ${last}.`;
  const count = (status) => worms.filter((worm) => worm.status === status).length;
  const parts = [
    counted(blobs, "blob"),
    counted(count("good"), "good skeleton"),
    count("doubtful") && `${count("doubtful")} that a run may reject`,
    count("rejected") && `${count("rejected")} rejected`,
  ];
  const among = blobs > worms.length ? ` among the ${worms.length} largest` : "";
  return `${parts.filter(Boolean).join(", ")}${among}. The mask keeps ${(100 * keptShare).toFixed(1)}% of the frame.`;
}

export class Tuning {
  frame = 0;
  #layers = { mask: true, skeletons: true, contours: true, boxes: true };
  #panel = element("section", { className: "card settings" });
  #source = element("select", { id: "source", ariaLabel: "Where the values come from" });
  #about = element("div", { id: "seen" });
  #panes = {};
  #found = null;
  #asked = "";
  #seen = "";

  constructor(api, recording) {
    addTemplate("screen");
    byId("view").append(element("aside", {}, this.#panel));
    byId("notice").parentElement.classList.add("findings");
    Object.assign(this, { api, recording, fps: recording.fps, hasRate: recording.hasRate });
    this.viewport = new Viewport(recording.extent, (context, view) => this.#paint(context, view), (_, point) => this.sketch?.click(point));
    this.toggles = addLayerToggles(this.#layers, () => this.#onChange());
    addLegend("Good", "Depends on its track", "Rejected", "No skeleton");
    byId("play").hidden = byId("speed").hidden = true;
    this.#panel.append(element("p", { className: "waiting muted" }, "Reading the parameters…"));
    setNotice("If there are no parameters yet, they are estimated. The first time, compiling can take a minute.");
    this.#start().catch((error) => setNotice((this.#panel.textContent = error.message)));
  }

  seek(frame) {
    this.frame = clamp(Math.round(frame), 0, this.frameCount - 1);
    this.#onChange();
  }

  step(frames) {
    this.seek(this.frame + frames);
  }

  async #start() {
    const opening = await this.api.get("tuning");
    const draft = new Draft(opening);
    const drawn = new Drawn(draft);
    const sketch = new Sketch(drawn, this.viewport, (isNew) => {
      shapes.show(isNew);
      this.#showFindings();
    });
    const shapes = new SketchPanel(drawn, sketch);
    const controls = new Controls(draft, () => this.api.post("times", { frame: this.frame, values: draft.values }));
    const all = new AllValues(draft);
    Object.assign(this, { draft, drawn, sketch, shapes, controls, all, frameCount: opening.frameCount });
    this.viewport.tool = sketch;
    this.#seen = opening.seen;
    this.#build({ Adjust: controls.element, Draw: shapes.element, "All values": all.element });

    connectTransport(this);
    onKeys({ ...movingKeys(this, this.viewport), cancel: () => sketch.pick(null) });
    document.addEventListener("results", () => this.#refresh().catch(reportFailure));
    addEventListener("beforeunload", (event) => draft.isKept || event.preventDefault());
    const wanted = askedNumber("frame"); // the address counts frames as the Watch tab does
    this.frame = clamp((wanted ?? 0) + opening.firstFrameOfRun, 0, this.frameCount - 1);
    draft.listen(() => this.#onChange());
  }

  #build(panes) {
    for (const [name, pane] of Object.entries(panes)) {
      pane.classList.add("pane");
      this.#panes[name] = { pane, button: element("button", { onclick: () => this.#open(name) }, name) };
    }
    panes.Adjust.prepend(this.#about);
    this.#source.onchange = () => this.#goBack(this.#source.value);
    const run = runControls(this.api, this.recording, () => this.draft.values);
    this.#panel.replaceChildren(
      element("div", { className: "bar" }, element("h2", {}, "Values"), this.#source),
      element("div", { className: "panes group" }, ...Object.values(this.#panes).map(({ button }) => button)),
      ...Object.values(panes),
      element("div", { className: "finishing" }, new Saving(this.api, this.draft).element, run),
    );
    this.#open(Object.hasOwn(panes, asked.get("pane")) ? asked.get("pane") : "Adjust");
  }

  #open(chosen) {
    for (const [name, { pane, button }] of Object.entries(this.#panes)) {
      pane.hidden = name !== chosen;
      button.ariaPressed = name === chosen;
    }
    remember("pane", chosen);
    // The mask's blue would hide the rim and the drops that are to be drawn round.
    if (this.sketch.isActive !== (chosen === "Draw")) this.toggles.mask.checked = this.#layers.mask = chosen !== "Draw";
    this.sketch.isActive = chosen === "Draw";
    this.sketch.pick(null);
    if (this.#asked) this.#onChange();
  }

  async #refresh() {
    this.draft.refresh(await this.api.get("tuning"));
    this.draft.tell();
  }

  async #goBack(source) {
    const { draft } = this;
    if (source === CHANGED) return draft.takeUpAside();
    this.#panel.inert = true; // what was typed meanwhile would be overwritten
    try {
      if (source === "estimate") {
        setNotice("Estimating the parameters…");
        const { values, seen } = await whileBusy(this.api.post("estimate", { values: draft.values }));
        this.#seen = seen;
        draft.goBackTo(source, values);
      } else {
        await this.#refresh();
        if (draft.opening.sources[source]) draft.goBackTo(source, draft.opening.sources[source]);
      }
    } catch (error) {
      reportFailure(error);
    }
    this.#panel.inert = false;
    this.#showSource();
    this.#showFindings();
  }

  #onChange() {
    if (!this.draft) return;
    this.#showSource();
    this.#showPlace();
    this.viewport.draw();
    const trial = { frame: this.frame, values: this.draft.values, mask: this.#layers.mask };
    if (this.#asked !== (this.#asked = JSON.stringify(trial))) this.#preview(trial);
  }

  #showSource() {
    const { base, aside, isChanged, isBehindFile, opening } = this.draft;
    const offered = Object.keys(SOURCES).filter((name) => name === "estimate" || name === base.source || opening.sources[name]);
    const options = offered.map((value) => element("option", { value }, SOURCES[value]));
    if (isChanged || aside) options.push(element("option", { value: CHANGED }, `${SOURCES[(isChanged ? base : aside.base).source]}, with your changes`));
    this.#source.replaceChildren(...options);
    this.#source.value = isChanged ? CHANGED : base.source;
    const warnings = [...opening.warnings, isBehindFile && `${opening.name} has changed since these values were taken from it.`];
    const origin = { saved: `From ${opening.name}.`, run: "As the results were made.", estimate: this.#seen }[base.source];
    this.#about.replaceChildren(
      ...warnings.filter(Boolean).map((text) => element("p", { className: "fault" }, text)),
      element("p", { className: "muted" }, origin),
    );
    this.#panes["All values"].button.textContent = `All values (${this.all.names.length})`;
  }

  #showPlace() {
    showPlace(this, this);
    remember("frame", this.frame - this.draft.opening.firstFrameOfRun);
  }

  #preview = latestOnly(async (trial) => {
    const found = await whileBusy(this.api.preview(trial)).catch((error) => {
      this.#asked = "failed"; // so that the same is asked again
      return { refusal: error.message };
    });
    this.#found?.image?.close();
    this.#found = found;
    this.viewport.worms = found.worms ?? [];
    if (!found.refusal) {
      Object.assign(this, { fps: found.fps, hasRate: found.hasRate });
      this.drawn.outlines = found.outlines;
      const isWhole = found.range[0] === 0 && found.range[1] === this.frameCount - 1;
      showRange(...(isWhole ? [null, null] : found.range));
      this.#showPlace();
      this.shapes.show();
    }
    if (found.image) this.viewport.resize(found.image.width, found.image.height);
    this.controls.report(found);
    this.all.report(found);
    this.viewport.draw();
    this.#showFindings();
    byId("stage").dataset.frame = trial.frame;
  });

  #showFindings() {
    const [found, { tool }] = [this.#found, this.sketch];
    byId("notice").classList.toggle("fault", Boolean(found?.refusal) && !tool);
    if (tool) setNotice(`${TOOLS[tool.name].help} Esc cancels.`);
    else if (found) setNotice(found.refusal ?? summary(found));
  }

  #paint(context, view) {
    drawPicture(context, view, this.#found?.image, this.viewport.extent);
    drawWorms(context, view, this.viewport.worms, this.#layers, null);
    this.sketch?.paint(context, view);
  }
}
