// The controls for the parameters that are most often changed.

import { element, reportFailure } from "./dom.js";
import { changesFor, field } from "./tuning_fields.js";

const USUAL_LENGTH = 100; // the sliders' ranges are given for a worm of so many pixels
const LEAST_SCALE = 0.3;
const SUBTRACTION = ["is_full_bgnd_subtraction", "mask_bgnd_buff_size", "mask_bgnd_frame_gap"];
const SWITCH = { kind: "switch", isFixed: false };

export class Controls {
  element = element("div", { id: "controls" });
  #rows = [];
  #seenLength = null;
  #subtraction = null;

  /** `timesHere()` promises the start_time and stop_time of the frame that is shown. */
  constructor(draft, timesHere) {
    Object.assign(this, { draft, timesHere });
    for (const [title, controls] of Object.entries(draft.opening.groups)) {
      this.element.append(element("h3", {}, title), ...controls.map((control) => this.#row(control)));
    }
    draft.listen(() => this.#show());
  }

  /** Show what the preview has said of each control. */
  report({ idle, notes, faulty = [], wormLength }) {
    this.#seenLength ??= wormLength;
    for (const { name, row, box, note } of this.#rows) {
      box.ariaInvalid = faulty.includes(name) || null;
      if (idle) row.classList.toggle("idle", idle.includes(name));
      if (notes || faulty.includes(name)) note.textContent = notes?.[name] ?? "";
    }
    this.#show();
  }

  #row(control) {
    const { name, title, unit, help } = control;
    const set = (value) => this.draft.set(changesFor(name, value));
    const own = { analysis_type: () => this.#oneWorm(control), is_full_bgnd_subtraction: () => this.#background() }[name];
    const box = Object.assign(own?.() ?? field(control, set), { id: name });
    const [min, , step] = control.slider ?? [];
    const slider = control.slider && element("input", { type: "range", min, step, ariaLabel: title });
    if (slider) slider.oninput = () => set(slider.valueAsNumber);
    const label = element("label", { htmlFor: name }, title, unit && element("small", {}, unit));
    const note = element("p", { className: "note" });
    const row = element("div", { className: "control", title: `${name}: ${help}` }, label, slider || this.#hereButton(control), box, note);
    this.#rows.push({ ...control, row, box, note, range: slider });
    return row;
  }

  #hereButton({ name, title }) {
    if (name !== "start_time" && name !== "stop_time") return null;
    const take = async () => this.draft.set({ [name]: (await this.timesHere())[name] ?? undefined });
    return element("button", { ariaLabel: `${title} this frame`, onclick: () => take().catch(reportFailure) }, "This frame");
  }

  /** Each type that has a twin for one worm is exchanged with it. */
  #oneWorm({ default: usual }) {
    const twins = Object.entries(this.draft.opening.singleTypes);
    const pair = (type = usual) => twins.find((each) => each.includes(type));
    const box = field(SWITCH, (isOne) => {
      const type = pair(this.draft.values.analysis_type)[Number(isOne)];
      this.draft.set({ analysis_type: type === usual ? undefined : type });
    });
    box.show = (type = usual) => Object.assign(box, { checked: /(SINGLE|WT2)$/.test(type), disabled: !pair(type) });
    return box;
  }

  /** Three parameters can each cause subtraction, so the box stands for them all. */
  #background() {
    const { draft } = this;
    const box = field(SWITCH, (isOn) => {
      const usual = { ...draft.opening.background, is_full_bgnd_subtraction: true };
      if (isOn) return draft.set(this.#subtraction ?? usual);
      this.#subtraction = Object.fromEntries(SUBTRACTION.map((name) => [name, draft.values[name]]));
      draft.set(Object.fromEntries(SUBTRACTION.map((name) => [name, undefined])));
    });
    box.show = () => {
      const [isFull, samples, gap] = SUBTRACTION.map((name) => draft.values[name]);
      box.checked = Boolean(isFull) || (samples > 0 && gap > 0);
    };
    return box;
  }

  #show() {
    const { values } = this.draft;
    const length = values.worm_length > 0 ? values.worm_length : (this.#seenLength ?? USUAL_LENGTH);
    const scale = Math.max(LEAST_SCALE, length / USUAL_LENGTH);
    for (const { name, box, range, slider, limit, default: usual } of this.#rows) {
      box.show(values[name]);
      if (!range) continue;
      const value = typeof values[name] === "number" ? values[name] : usual;
      const [, most, , power] = slider;
      const isDragged = range.matches(":active");
      if (!isDragged) range.max = Math.min(limit ?? Infinity, Math.max(value, power ? Math.ceil(most * scale ** power) : most));
      range.value = value;
    }
  }
}
