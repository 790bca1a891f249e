// Every value that will be saved, whether it has a control or not.

import { element } from "./dom.js";
import { changesFor, field } from "./tuning_fields.js";

const ALWAYS_SAVED = "microns_per_pixel";

export class AllValues {
  #rows = new Map();
  #list = element("div", { id: "values" });
  #adding = element("select", { id: "add-value", ariaLabel: "Add a parameter" });
  #files = element("p", { id: "shape-files", className: "muted" });
  element = element(
    "div",
    {},
    element("p", { className: "muted" }, "The file holds these values. Every other parameter has Tierpsy's default."),
    this.#list,
    this.#adding,
    this.#files,
  );

  constructor(draft) {
    this.draft = draft;
    this.#adding.onchange = () => {
      const name = this.#adding.value;
      draft.set({ [name]: draft.opening.parameters[name].default });
      this.#rows.get(name).row.scrollIntoView({ block: "nearest" });
    };
    draft.listen(() => this.#show());
  }

  get names() {
    const { values, opening } = this.draft;
    return Object.keys(opening.parameters).filter((name) => name in values || name === ALWAYS_SAVED);
  }

  report({ faulty = [] }) {
    for (const [name, { box }] of this.#rows) box.ariaInvalid = faulty.includes(name) || null;
  }

  #row(name) {
    const facts = this.draft.opening.parameters[name];
    const set = (value) => this.draft.set(changesFor(name, value));
    const box = Object.assign(field(facts, set), { id: `value-${name}` });
    const remove = element("button", { className: "remove", ariaLabel: `Remove ${name}`, onclick: () => set(undefined) }, "×");
    remove.disabled = facts.isFixed && facts.kind === "switch"; // it says which files are the recording
    const label = element("label", { htmlFor: box.id }, name, facts.unit && element("small", {}, facts.unit));
    const title = facts.isFixed ? `${facts.help} It names files, so the page cannot change it.` : facts.help;
    const row = element("div", { className: "value", title }, label, box, remove);
    row.dataset.kind = facts.kind;
    return { box, row };
  }

  #show() {
    const { values, shapes, opening } = this.draft;
    const names = this.names;
    let previous = null;
    for (const name of Object.keys(opening.parameters)) {
      const isEmptied = this.#rows.get(name)?.box === document.activeElement; // the next key may fill it again
      if (!names.includes(name) && !isEmptied) {
        this.#rows.get(name)?.row.remove();
        this.#rows.delete(name);
        continue;
      }
      if (!this.#rows.has(name)) {
        this.#rows.set(name, this.#row(name));
        if (previous) previous.after(this.#rows.get(name).row);
        else this.#list.prepend(this.#rows.get(name).row);
      }
      this.#rows.get(name).box.show(values[name]);
      previous = this.#rows.get(name).row;
    }
    const absent = Object.keys(opening.parameters).filter((name) => !names.includes(name) && !opening.parameters[name].isFixed);
    const options = absent.sort((one, other) => one.localeCompare(other)).map((name) => element("option", {}, name));
    this.#adding.replaceChildren(element("option", { value: "" }, "Add a parameter…"), ...options);
    const files = new Set(shapes.map((shape) => opening.shapeFiles[shape.purpose]));
    this.#files.textContent = files.size ? `What is drawn is saved too, in ${[...files].join(" and ")}.` : "";
  }
}
