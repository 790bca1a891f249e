// What is drawn, as one list. Regions to keep or ignore are among the draft's values, and the rest among its shapes.

import { spanOf } from "./shapes.js";
import { changesFor } from "./tuning_fields.js";

const REGION_TOOLS = ["Circle", "Rectangle", "Polygon"];
export const PURPOSES = {
  keep: { title: "Keep", meaning: "Only inside", colour: "#2fd6a3", tools: REGION_TOOLS, parameter: "regions" },
  ignore: { title: "Ignore", meaning: "Leave out", colour: "#ff8a4c", dash: [6, 4], tools: REGION_TOOLS, parameter: "ignored_regions" },
  count: { title: "Count", meaning: "Worms inside", colour: "#f5b83d", tools: REGION_TOOLS },
  mark: { title: "Mark", meaning: "A source, for chemotaxis", colour: "#eaa0cb", tools: ["Point"] },
  scale: { title: "Scale", meaning: "Something of known size", colour: "#ffffff", dash: [2, 4], tools: ["Line", "Dish"] },
};
const COUNTS = { circle: (count) => count === 3, rectangle: (count) => count === 4, polygon: (count) => count >= 6 && count % 2 === 0 };

const textOf = ({ kind, numbers }) => `${kind}:${numbers.join(",")}`;

function parseShape(text) {
  const [, kind, list] = /^(circle|rectangle|polygon):(-?[\d.]+(?:,-?[\d.]+)*)$/.exec(text) ?? [];
  const numbers = list?.split(",").map(Number);
  const hasSize = kind === "polygon" || numbers?.slice(2).every((number) => number > 0);
  return kind && hasSize && COUNTS[kind](numbers.length) && numbers.every(Number.isFinite) ? { kind, numbers } : null;
}

/** The microns per pixel that a line or a dish gives, once its size is known. */
export const scaleOf = (shape) => (shape?.mm ? Number(((1000 * shape.mm) / spanOf(shape)).toPrecision(5)) : undefined);

export class Drawn {
  /** The shapes that the server has read for each text among the regions, which may name a file. */
  outlines = {};

  constructor(draft) {
    this.draft = draft;
  }

  /** Each has an `id`, and its `index` in the parameter or in the shapes. One that is not a plain shape has only `parts`. */
  get items() {
    const { shapes } = this.draft;
    return Object.entries(PURPOSES).flatMap(([purpose, { parameter }]) => {
      const own = parameter ? this.#texts(parameter).map((text, index) => this.#region(purpose, String(text), index)) : shapes.map((shape, index) => ({ ...shape, index }));
      return own.filter((item) => item.purpose === purpose).map((item, place) => ({ ...item, id: `${purpose} ${place}` }));
    });
  }

  /** Gives the new shape's id. A second line or dish takes the place of the first. */
  add(shape) {
    const { purpose } = shape;
    const [{ parameter }, own] = [PURPOSES[purpose], this.items.filter((item) => item.purpose === purpose)];
    if (purpose === "scale" && own.length) {
      this.#replace(own[0], { ...shape, name: "", mm: null }, true);
      return own[0].id;
    }
    if (parameter) this.draft.set({ [parameter]: [...this.#texts(parameter), textOf(shape)] });
    else this.draft.set({}, [...this.draft.shapes, { ...shape, name: this.#newName(purpose, own), mm: null }]);
    return `${purpose} ${own.length}`;
  }

  change(item, changes) {
    const { purpose, kind, numbers, name, mm = null } = item;
    this.#replace(item, { purpose, kind, numbers, name, mm, ...changes });
  }

  /** The scale stays when its line or dish is deleted. */
  remove(item) {
    this.#replace(item, null, true);
  }

  #texts(parameter) {
    return this.draft.values[parameter] ?? [];
  }

  #region(purpose, text, index) {
    const shape = parseShape(text);
    if (!shape) return { purpose, index, name: text, parts: (this.outlines[text] ?? []).map((part) => ({ ...part, purpose })) };
    return { purpose, index, ...shape, name: this.draft.shapes.find((each) => this.#isNameOf(each, { purpose, ...shape }))?.name ?? "" };
  }

  #isNameOf(shape, region) {
    return shape.purpose === region.purpose && region.kind && textOf(shape) === textOf(region);
  }

  /** Regions of one name count as one. Marks of one name need no choice among them. */
  #newName(purpose, others) {
    if (purpose !== "count") return purpose === "mark" ? "source" : "";
    let number = others.length + 1;
    while (others.some(({ name }) => name === `region_${number}`)) number += 1;
    return `region_${number}`;
  }

  #replace(item, shape, keepsScale = false) {
    const { draft } = this;
    const { parameter } = PURPOSES[item.purpose];
    if (parameter) {
      const texts = this.#texts(parameter).toSpliced(item.index, 1, ...(shape ? [textOf(shape)] : []));
      const others = draft.shapes.filter((each) => !this.#isNameOf(each, item));
      return draft.set({ [parameter]: texts.length ? texts : undefined }, shape?.name ? [...others, shape] : others);
    }
    const [before, after] = [scaleOf(item), scaleOf(shape)];
    const isNewScale = !keepsScale && after !== before && (after || before === draft.values.microns_per_pixel);
    draft.set(isNewScale ? changesFor("microns_per_pixel", after) : {}, draft.shapes.toSpliced(item.index, 1, ...(shape ? [shape] : [])));
  }
}
