// Setting parameters: the mask and the skeletons of one frame follow the controls.

import { askedNumber } from "./address.js";
import { addTemplate, byId, clamp, counted, download, element, latestOnly, reportFailure, setNotice, whileBusy } from "./dom.js";
import { drawPicture, drawWorms } from "./drawing.js";
import { onKeys } from "./keys.js";
import { Viewport, addLayerToggles, addLegend } from "./viewport.js";
import { connectTransport, movingKeys, showPlace } from "./transport.js";

// With worm_contrast, worm_edge_level sets the thresholds. Without it, Tierpsy's rule and its factor do.
const NEEDS_CONTRAST = { worm_edge_level: true, worm_bw_thresh_factor: false };
const UNSET = -1;

export class Tuning {
  frame = 0;
  #values = null;
  #image = null;
  #layers = { skeletons: true, contours: true, boxes: true };
  #controls = [];
  #replaces = null;

  constructor(api, recording) {
    addTemplate("screen");
    addTemplate("settings");
    Object.assign(this, { api, recording, frameCount: recording.frameCount, fps: recording.fps });
    this.viewport = new Viewport(recording.extent, (context, view) => {
      drawPicture(context, view, this.#image, recording.extent);
      drawWorms(context, view, this.viewport.worms, this.#layers, null);
    });
    addLayerToggles(this.#layers, () => this.viewport.draw());
    addLegend("Good", "Rejected", "No skeleton");
    connectTransport(this);
    byId("play").hidden = byId("speed").hidden = true;
    onKeys(movingKeys(this, this.viewport));
    this.seek(askedNumber("frame") ?? 0);
    setNotice("Estimating the parameters. The first time, compiling can take a minute.");
    this.#start().catch((error) => setNotice((byId("seen").textContent = error.message)));
  }

  seek(frame) {
    this.frame = clamp(frame, 0, this.frameCount - 1);
    showPlace(this, this.recording);
    if (this.#values) this.#preview();
  }

  step(frames) {
    this.seek(this.frame + frames);
  }

  async #start() {
    const { seen, values, groups, folder, name } = await this.api.get("tuning");
    byId("seen").textContent = seen;
    for (const [title, controls] of Object.entries(groups)) {
      byId("controls").append(element("h3", {}, title), ...controls.map((control) => this.#row(control)));
    }
    byId("file-name").value = name;
    byId("file-name").oninput = () => this.#offerReplacing("");
    byId("saved-as").textContent = `Saves in ${folder}`;
    Object.assign(byId("reset"), { disabled: false, onclick: () => this.#set({ ...values }) });
    Object.assign(byId("save"), { disabled: false, onclick: () => this.#save().catch(reportFailure) });
    Object.assign(byId("download"), { disabled: false, onclick: () => this.#download().catch(reportFailure) });
    this.#set({ ...values });
  }

  #row(control) {
    const isSwitch = typeof control.default === "boolean";
    const box = element("input", { id: control.name, type: isSwitch ? "checkbox" : "number", step: "any" });
    if (control.default === UNSET) box.placeholder = "not set";
    const [min, max, step] = control.slider ?? [];
    const slider = control.slider && element("input", { type: "range", min, max, step, ariaLabel: control.title });
    for (const input of [box, slider].filter(Boolean)) {
      input.oninput = () => {
        const isCleared = input.value === "" && control.default === UNSET;
        const value = isSwitch ? input.checked : isCleared ? UNSET : input.valueAsNumber;
        if (!Number.isNaN(value)) this.#set({ ...this.#values, [control.name]: value }, input);
      };
    }
    const label = element("label", { htmlFor: control.name }, control.title, element("small", {}, control.unit));
    const row = element("div", { className: "control", title: `${control.name}: ${control.help}` }, label, slider, box);
    this.#controls.push({ ...control, row });
    return row;
  }

  #set(values, typedIn = null) {
    this.#values = values;
    for (const { name, default: usual, row } of this.#controls) {
      const value = values[name] ?? usual;
      for (const input of [...row.querySelectorAll("input")].filter((each) => each !== typedIn)) {
        if (input.type === "checkbox") input.checked = value;
        else input.value = input.placeholder && value === UNSET ? "" : value;
      }
      row.classList.toggle("idle", name in NEEDS_CONTRAST && NEEDS_CONTRAST[name] !== values.worm_contrast > 0);
    }
    this.#preview();
  }

  #preview = latestOnly(async () => {
    const found = await whileBusy(this.api.preview({ frame: this.frame, values: this.#values }));
    if (found.refusal) return setNotice(found.refusal);
    this.#image?.close();
    this.#image = found.image;
    this.viewport.worms = found.worms;
    this.viewport.draw();
    const good = found.worms.filter((worm) => worm.status === "good").length;
    const among = found.blobs > found.worms.length ? ` among the ${found.worms.length} largest` : "";
    const kept = `The mask keeps ${(100 * found.keptShare).toFixed(1)}% of the frame; the rest is blue.`;
    setNotice(`${counted(found.blobs, "blob")}, ${counted(good, "good skeleton")}${among}. ${kept}`);
  });

  async #save() {
    const name = byId("file-name").value.trim();
    const { exists, command } = await this.api.post("save", { values: this.#values, name, replace: name === this.#replaces });
    this.#offerReplacing(exists ? name : "");
    const outcome = exists ? [`${name} exists. Replace it, or give another name.`] : ["Saved. Next: ", element("code", {}, command)];
    byId("saved-as").replaceChildren(...outcome);
  }

  #offerReplacing(name) {
    this.#replaces = name || null;
    byId("save").textContent = name ? "Replace" : "Save";
  }

  async #download() {
    const { text } = await this.api.post("parameters", { values: this.#values });
    download(byId("file-name").value, new Blob([text], { type: "application/json" }));
  }
}
