// The values and shapes that the Parameters tab holds. What is not saved is kept in the browser, for this recording alone.

const inOrder = (object) => JSON.stringify(Object.entries(object).sort(([one], [other]) => (one < other ? -1 : 1)));
export const same = (one, other) => inOrder(one) === inOrder(other);

export class Draft {
  /** The parameters that are stated. Any other has its default. */
  values;
  /** The source that they began as, and its values. */
  base;
  shapes = [];
  savedShapes = [];
  /** Changed values that were left for another source, and can be gone back to. */
  aside = null;
  /** Of the files that the values and shapes descend from. */
  stamps = {};
  /** By the name of the file. */
  savedValues = {};
  isKept = true;
  #listeners = [];

  constructor(opening) {
    this.refresh(opening);
    this.#take(opening.source, opening.values);
    if (opening.source === "saved") this.stamps[opening.name] = opening.stamps[opening.name];
    const { stamps, ...unsaved } = this.#stored();
    if (unsaved.values) this.#forgetFiles();
    Object.assign(this, unsaved, { stamps: { ...this.stamps, ...stamps } });
  }

  /** Learn what the files hold now. The values stay as they are, and so do shapes that are not saved. */
  refresh(opening) {
    const follows = !this.hasNewShapes;
    Object.assign(this, { opening, savedShapes: opening.shapes });
    if (follows) this.#takeSavedShapes();
    this.savedValues[opening.name] = opening.sources.saved;
  }

  listen(listener) {
    this.#listeners.push(listener);
    listener();
  }

  get isChanged() {
    return !same(this.values, this.base.values);
  }

  get hasNewShapes() {
    const text = (shapes) => {
      const rows = shapes.map(({ purpose, kind, numbers, name, mm }) => [purpose, kind, numbers, name, mm ?? null]);
      return JSON.stringify(rows.sort(([one], [other]) => one.localeCompare(other)));
    };
    return text(this.shapes) !== text(this.savedShapes);
  }

  /** Whether the saved file has been changed by someone else since these values came from it. */
  get isBehindFile() {
    const { name, stamps } = this.opening;
    return name in this.stamps && this.stamps[name] !== stamps[name];
  }

  /** A value of `undefined` is removed. */
  set(changes, shapes = this.shapes) {
    const values = Object.fromEntries(Object.entries({ ...this.values, ...changes }).filter(([, value]) => value !== undefined));
    if (!same(values, this.values)) Object.assign(this, { values, aside: null });
    this.shapes = shapes;
    this.tell();
  }

  goBackTo(source, values) {
    if (this.isChanged) this.aside = { values: this.values, base: this.base, stamps: this.#ofFiles(false) };
    this.#take(source, values);
    this.#forgetFiles();
    if (source === "saved") this.stamps[this.opening.name] = this.opening.stamps[this.opening.name];
    this.tell();
  }

  takeUpAside() {
    if (!this.aside) return;
    const { values, base, stamps } = this.aside;
    Object.assign(this, { values, base, stamps: { ...this.#ofFiles(true), ...stamps }, aside: null });
    this.tell();
  }

  goBackToSavedShapes() {
    this.#takeSavedShapes();
    this.tell();
  }

  /** `sent` has been saved under `name`. More may have been changed meanwhile. */
  noteSaved(name, sent, { values, stamps, options }) {
    if (this.values === sent.values) this.values = values;
    Object.assign(this, { savedShapes: sent.shapes, stamps: { ...this.stamps, ...stamps } });
    Object.assign(this.opening, { shapes: sent.shapes, options, stamps: { ...this.opening.stamps, ...stamps } });
    this.savedValues[name] = values;
    if (name === this.opening.name) {
      Object.assign(this.opening, { source: "saved", sources: { ...this.opening.sources, saved: values } });
      this.base = { source: "saved", values };
    }
    this.tell();
  }

  tell() {
    this.#store();
    for (const listener of this.#listeners) listener();
  }

  #takeSavedShapes() {
    this.shapes = this.savedShapes;
    this.stamps = { ...this.#ofFiles(true, this.opening.stamps), ...this.#ofFiles(false) };
  }

  #take(source, values) {
    Object.assign(this, { values, base: { source, values } });
  }

  /** The stamps of the files of shapes, or else of the parameter files. */
  #ofFiles(isOfShapes, stamps = this.stamps) {
    const names = Object.values(this.opening.shapeFiles);
    return Object.fromEntries(Object.entries(stamps).filter(([name]) => names.includes(name) === isOfShapes));
  }

  #forgetFiles() {
    this.stamps = this.#ofFiles(true);
  }

  get #key() {
    return `chunkworm parameters 1 ${this.opening.key}`;
  }

  #stored() {
    try {
      return JSON.parse(localStorage.getItem(this.#key)) ?? {};
    } catch {
      return {};
    }
  }

  /** Only what a reload would not give again, so that a file that changes later is not hidden by a copy of it. */
  #store() {
    const { values, base, aside, shapes, opening } = this;
    const hasNewValues = aside || base.source !== opening.source || !same(values, opening.sources[opening.source]);
    const unsaved = {
      ...(hasNewValues && { values, base, aside }),
      ...(this.hasNewShapes && { shapes }),
      stamps: { ...(hasNewValues && this.#ofFiles(false)), ...(this.hasNewShapes && this.#ofFiles(true)) },
    };
    try {
      if (hasNewValues || this.hasNewShapes) localStorage.setItem(this.#key, JSON.stringify(unsaved));
      else localStorage.removeItem(this.#key);
      this.isKept = true;
    } catch {
      this.isKept = !(hasNewValues || this.hasNewShapes);
    }
  }
}
