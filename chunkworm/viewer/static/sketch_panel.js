// The drawing tools, and the list of what is drawn.

import { element } from "./dom.js";
import { PURPOSES, scaleOf } from "./drawn.js";
import { sizeOf } from "./shapes.js";
import { leaveOnEnter, parseNumber } from "./tuning_fields.js";

const USES = {
  export: "To count the worms in the regions, give chunkworm export these options: ",
  chemotaxis: "To use the marks, give chunkworm chemotaxis these options: ",
};

function dot(purpose) {
  const mark = element("i", { className: "dot" });
  mark.style.background = PURPOSES[purpose].colour;
  return mark;
}

export class SketchPanel {
  #buttons = [];
  #rows = [];
  #list = element("div", { id: "shapes" });
  #revert = element("button", { id: "saved-shapes" }, "Back to the saved shapes");
  #uses = element("div", { id: "shape-uses", className: "muted" });
  #options = null;
  element = element("div", {});

  constructor(drawn, sketch) {
    Object.assign(this, { drawn, sketch });
    this.#revert.title = "For regions to count, marks and names. Regions to keep or ignore are values";
    this.#revert.onclick = () => {
      drawn.draft.goBackToSavedShapes();
      sketch.pick(null);
    };
    this.element.append(...Object.keys(PURPOSES).map((purpose) => this.#tools(purpose)), this.#list, this.#revert, this.#uses);
    drawn.draft.listen(() => this.show());
  }

  /** A new shape is brought into sight, with the cursor in its box if it needs a name or a size. */
  show(isNew = false) {
    const { items, draft } = this.drawn;
    const { tool, chosen } = this.sketch;
    for (const { button, purpose, name } of this.#buttons) button.ariaPressed = tool?.purpose === purpose && tool.name === name;
    const layouts = items.map(({ id, kind }) => `${id} ${kind}`);
    if (layouts.join() !== this.#rows.map(({ layout }) => layout).join()) {
      this.#rows = items.map((item, index) => ({ ...this.#row(item), layout: layouts[index] }));
      this.#list.replaceChildren(...this.#rows.map(({ row }) => row));
    }
    this.#revert.hidden = !(this.#uses.hidden = draft.hasNewShapes);
    if (this.#options !== draft.opening.options) {
      this.#options = draft.opening.options;
      const lines = Object.entries(this.#options).map(([name, words]) => element("p", {}, USES[name], element("code", {}, words)));
      this.#uses.replaceChildren(...lines);
    }
    items.forEach((item, index) => this.#rows[index].show(item, item.id === chosen));
    const index = items.findIndex(({ id }) => id === chosen);
    if (!isNew || index < 0) return;
    this.#rows[index].row.scrollIntoView({ block: "nearest" });
    this.#rows[index].first?.focus();
    this.#rows[index].first?.select();
  }

  #tools(purpose) {
    const { title, meaning, tools } = PURPOSES[purpose];
    const buttons = tools.map((name) => {
      const onclick = () => this.sketch.pick(button.ariaPressed === "true" ? null : { purpose, name });
      const button = element("button", { onclick, ariaLabel: `${title}: ${name}` }, name);
      this.#buttons.push({ button, purpose, name });
      return button;
    });
    const label = element("span", { className: "spacer" }, dot(purpose), title, element("small", {}, meaning));
    return element("div", { className: "tools" }, label, element("span", { className: "group" }, ...buttons));
  }

  #row({ id, purpose, kind, parts }) {
    const { drawn, sketch } = this;
    const current = () => drawn.items.find((item) => item.id === id);
    const box = (properties, changes) => {
      const input = element("input", { spellcheck: false, autocomplete: "off", ...properties });
      input.oninput = () => drawn.change(current(), changes(input.value));
      leaveOnEnter(input);
      return input;
    };
    const name = box({ ariaLabel: "Name", placeholder: "Name", maxLength: 80, readOnly: Boolean(parts) }, (text) => ({ name: text.trim() }));
    const measure = kind === "line" ? "Length" : "Diameter";
    const mm = purpose === "scale" && box({ id: "known-size", ariaLabel: `${measure} in mm` }, (text) => ({ mm: parseNumber(text) > 0 ? parseNumber(text) : null }));
    const [size, outcome] = [element("small", { className: "clipped" }), element("span", { id: mm ? "drawn-scale" : "" })];
    const remove = element("button", { className: "remove", ariaLabel: "Delete", onclick: () => sketch.remove(current()) }, "×");
    const known = mm && element("label", { className: "known" }, measure, mm, "mm", outcome);
    const row = element("div", { className: "shape" }, element("span", {}, dot(purpose), PURPOSES[purpose].title), name, size, remove, known);
    row.dataset.shape = id;
    row.addEventListener("click", (event) => event.target !== remove && sketch.pick(null, id));

    const show = (item, isChosen) => {
      row.classList.toggle("chosen", isChosen);
      if (document.activeElement !== name) name.value = item.name;
      size.textContent = item.parts ? `${item.parts.length} in it` : sizeOf(item);
      if (!mm) return;
      if (document.activeElement !== mm && (item.mm || parseNumber(mm.value) > 0)) mm.value = item.mm ?? "";
      mm.ariaInvalid = mm.value.trim() && !item.mm ? "true" : null;
      const isUsed = item.mm && scaleOf(item) === drawn.draft.values.microns_per_pixel;
      outcome.className = isUsed ? "muted" : "fault";
      outcome.textContent = item.mm ? `${scaleOf(item)} µm per pixel${isUsed ? "" : ". Not used: “Size of a pixel” differs"}` : "Type a number";
    };
    return { row, show, first: mm || (purpose === "count" ? name : null) };
  }
}
