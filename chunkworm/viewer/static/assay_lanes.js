// The recording's stimuli and the chosen track's states on the timeline. Finding them reads the results, so it is asked for.

import { asked, remember } from "./address.js";
import { byId, element, latestOnly, toast } from "./dom.js";
import { STATES, STIMULUS } from "./palette.js";
import { timeline } from "./timeline.js";

const LANES = {
  stimuli: { title: "Stimuli", colours: { stimulus: STIMULUS } },
  states: { title: "States", colours: STATES },
};

export class AssayLanes {
  #boxes = {};
  #wanted = {};
  #subject = {};

  constructor(api) {
    this.api = api;
    const shown = (asked.get("lanes") ?? "").split(",");
    for (const [lane, { title, colours }] of Object.entries(LANES)) {
      const box = element("input", { type: "checkbox", checked: shown.includes(lane) });
      const key = element("span", { className: "key", hidden: !box.checked }, ...Object.entries(colours).map(sample));
      box.onchange = () => {
        key.hidden = !box.checked;
        remember("lanes", Object.keys(LANES).filter((each) => this.#boxes[each].checked).join() || null);
        this.#update();
      };
      this.#boxes[lane] = box;
      byId("transport").append(element("label", { className: "toggle" }, box, title));
      byId("legend").append(key);
    }
  }

  /** `version` changes with the results and their edits. */
  show(track, version) {
    this.#subject = { track: track?.track, version };
    this.#update();
  }

  #update() {
    const { track, version } = this.#subject;
    const queries = { stimuli: version && { files: version.files }, states: track !== undefined && { track, ...version } };
    for (const [lane, query] of Object.entries(queries)) {
      const wanted = this.#boxes[lane].checked && query ? JSON.stringify(query) : "";
      if (wanted === this.#wanted[lane]) continue;
      this.#wanted[lane] = wanted;
      timeline.show(lane, []);
      if (wanted) this.#loaders[lane](wanted, track === undefined ? {} : { track });
    }
  }

  #loaders = Object.fromEntries(Object.keys(LANES).map((lane) => [lane, latestOnly((...values) => this.#load(lane, ...values))]));

  async #load(lane, wanted, query) {
    const label = this.#boxes[lane].parentElement;
    label.classList.add("waiting");
    const { spans, cautions } = await this.api.get(lane, query).finally(() => label.classList.remove("waiting"));
    if (wanted !== this.#wanted[lane]) return;
    timeline.show(lane, spans.map((span) => ({ ...span, title: `${span.kind}: frames ${span.first} to ${span.last}` })));
    if (cautions.length && cautions.join(" ") !== label.title) toast(cautions.join(" "), true);
    label.title = cautions.join(" ");
  }
}

function sample([name, colour]) {
  const dot = element("span", { className: "dot" });
  dot.style.background = colour;
  return element("span", {}, dot, name);
}
