// Drawing on the picture with the pointer: making a shape, choosing one, and dragging its handles.

import { toast } from "./dom.js";
import { PURPOSES } from "./drawn.js";
import { TOOLS, faultOf, handlesOf, isOnOutline, nearestOf, paintHandles, paintShape, rounded, withHandleAt } from "./shapes.js";

const REACH = 8; // pixels of the screen

export class Sketch {
  /** The `purpose` and the `name` of the tool in hand. */
  tool = null;
  /** The id of the shape that shows its handles. */
  chosen = null;
  isActive = false;
  #points = [];
  #pointer = null;
  #dragged = null;

  /** `onChange(isNew)` hears of another tool or another chosen shape. */
  constructor(drawn, viewport, onChange) {
    Object.assign(this, { drawn, viewport, onChange });
    document.addEventListener("keydown", (event) => this.#onKey(event));
  }

  pick(tool, chosen = null, isNew = false) {
    Object.assign(this, { tool, chosen });
    this.#points = [];
    this.viewport.draw();
    this.onChange(isNew);
  }

  remove(item) {
    this.drawn.remove(item);
    this.pick(null);
  }

  /** The cursor for this point, if it is ours. */
  hover(point) {
    this.#pointer = point;
    if (this.#points.length) this.viewport.draw();
    if (this.tool) return "crosshair";
    return this.#handleAt(point) >= 0 ? "move" : this.#itemAt(point) && "pointer";
  }

  /** What a drag from this point does, as `(point, isDone) => …`. Without that, it moves the picture. */
  grab(start) {
    if (this.tool) {
      if (TOOLS[this.tool.name].points !== 2 || this.#points.length) return null;
      return (point, isDone) => {
        if (!this.tool) return; // Esc was pressed meanwhile
        [this.#points, this.#pointer] = [[start], point];
        if (isDone) this.#finish([start, point]);
        else this.viewport.draw();
      };
    }
    const [item, handle] = [this.#chosenItem, this.#handleAt(start)];
    if (handle < 0) return null;
    return (point, isDone) => {
      const moved = { ...item, numbers: rounded(withHandleAt(item, handle, point)) };
      this.#dragged = isDone ? null : moved;
      if (isDone && this.chosen === item.id && this.#isUsable(moved)) this.drawn.change(item, { numbers: moved.numbers });
      this.viewport.draw();
    };
  }

  click(point) {
    if (!this.tool) return this.isActive && this.pick(null, this.#itemAt(point)?.id ?? null);
    const [points, { points: needed }] = [this.#points, TOOLS[this.tool.name]];
    const again = nearestOf(points, point, this.#reach);
    const closes = needed === Infinity && points.length >= 3 && (again === 0 || again === points.length - 1);
    if (again < 0) points.push(point);
    if (closes || points.length === needed) this.#finish(points);
    else this.viewport.draw();
  }

  paint(context, view) {
    for (const stored of this.drawn.items) {
      const item = this.#dragged?.id === stored.id ? this.#dragged : stored;
      const style = PURPOSES[item.purpose];
      for (const shape of item.parts ?? [item]) {
        paintShape(context, view, shape, style, [style.title, shape.name, shape.mm && `${shape.mm} mm`].filter(Boolean).join(" · "));
      }
      if (item.id === this.chosen && !item.parts) paintHandles(context, view, handlesOf(item));
    }
    if (!this.#points.length) return;
    const points = [...this.#points, this.#pointer ?? this.#points.at(-1)];
    const shape = this.#shape(TOOLS[this.tool.name].points === 3 && points.length < 3 ? [] : points);
    if (shape?.numbers.every(Number.isFinite)) paintShape(context, view, shape, PURPOSES[shape.purpose]);
    paintHandles(context, view, this.#points);
  }

  get #reach() {
    return REACH / this.viewport.view.scale;
  }

  get #chosenItem() {
    return this.drawn.items.find((item) => item.id === this.chosen);
  }

  #handleAt(point) {
    const item = this.#chosenItem;
    return item && !item.parts ? nearestOf(handlesOf(item), point, this.#reach) : -1;
  }

  #itemAt(point) {
    const isHit = (item) => (item.parts ?? [item]).some((shape) => isOnOutline(shape, point, this.#reach));
    return this.isActive ? this.drawn.items.findLast(isHit) : undefined;
  }

  #shape(points) {
    const { kind, numbers } = TOOLS[this.tool.name];
    return points.length ? { purpose: this.tool.purpose, kind, numbers: rounded(numbers(...points)) } : null;
  }

  #isUsable(shape) {
    const fault = faultOf(shape, this.viewport.extent);
    if (fault) toast(fault, true);
    return !fault;
  }

  #finish(points) {
    const shape = this.#shape(points);
    if (this.#isUsable(shape)) this.pick(null, this.drawn.add(shape), true);
    else this.pick(this.tool);
  }

  #onKey(event) {
    if (event.target.matches("input:not([type=range]), select")) return;
    if (event.key === "Enter" && this.tool?.name === "Polygon" && this.#points.length >= 3) {
      event.preventDefault();
      this.#finish(this.#points);
    } else if (event.key === "Delete" || event.key === "Backspace") {
      if (this.#points.pop()) this.viewport.draw();
      else if (this.#chosenItem && !event.repeat) this.remove(this.#chosenItem);
    }
  }
}
