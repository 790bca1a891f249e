// The large picture: zooming, panning and pointing.

import { byId, clamp, element, freshContext, sentence } from "./dom.js";
import { wormAt } from "./drawing.js";
import { SKELETONS } from "./palette.js";

const ZOOM_STEP = 1.4;
const MOST_SCALE = 40;
const CLICK_SLACK = 4;

export class Viewport {
  view = { scale: 1, left: 0, top: 0 };
  worms = [];
  /** Something that draws. `grab(point)` may take a drag over, and `hover(point)` may give a cursor. */
  tool = null;
  #canvas = byId("stage");
  #isFitted = true;

  /** `paint(context, view)` draws the content, and `onClick(worm, point)` hears of clicks. */
  constructor(extent, paint, onClick = () => {}) {
    Object.assign(this, { extent, paint, onClick });
    new ResizeObserver(() => (this.#isFitted ? this.fit() : this.draw())).observe(this.#canvas);
    this.#canvas.addEventListener("wheel", (event) => this.#onWheel(event), { passive: false });
    this.#canvas.addEventListener("pointerdown", (event) => this.#drag(event));
    this.#canvas.addEventListener("pointermove", (event) => this.#explain(event));
    this.#canvas.addEventListener("pointerleave", () => (byId("hint").hidden = true));
    byId("zoom-in").onclick = () => this.zoom(1);
    byId("zoom-out").onclick = () => this.zoom(-1);
    byId("zoom-fit").onclick = () => this.fit();
  }

  draw() {
    this.paint(freshContext(this.#canvas).context, this.view);
  }

  fit() {
    const [left, top, width, height] = this.extent;
    this.view.scale = this.#fittingScale();
    this.#centre(left + width / 2, top + height / 2);
    this.#isFitted = true;
  }

  /** For a picture of another size, as when it is turned. */
  resize(width, height) {
    if (width === this.extent[2] && height === this.extent[3]) return;
    this.extent = [...this.extent.slice(0, 2), width, height];
    this.fit();
  }

  zoom(steps, x = this.#canvas.clientWidth / 2, y = this.#canvas.clientHeight / 2) {
    const { scale, left, top } = this.view;
    const factor = clamp(scale * ZOOM_STEP ** steps, this.#fittingScale() / 2, MOST_SCALE) / scale;
    this.view = { scale: scale * factor, left: x - (x - left) * factor, top: y - (y - top) * factor };
    this.#isFitted = false;
    this.draw();
  }

  /** Bring a point into sight, if it is not. */
  reveal([x, y]) {
    const [across, down] = [x * this.view.scale + this.view.left, y * this.view.scale + this.view.top];
    const isSeen = across > 0 && across < this.#canvas.clientWidth && down > 0 && down < this.#canvas.clientHeight;
    if (!isSeen && !this.#isFitted) this.#centre(x, y);
  }

  #fittingScale() {
    return Math.min(this.#canvas.clientWidth / this.extent[2], this.#canvas.clientHeight / this.extent[3]);
  }

  #centre(x, y) {
    this.view.left = this.#canvas.clientWidth / 2 - x * this.view.scale;
    this.view.top = this.#canvas.clientHeight / 2 - y * this.view.scale;
    this.draw();
  }

  #under(event) {
    const [{ scale, left, top }, place] = [this.view, this.#canvas.getBoundingClientRect()];
    const point = [(event.clientX - place.left - left) / scale, (event.clientY - place.top - top) / scale];
    return [wormAt(this.worms, point, CLICK_SLACK / scale), point];
  }

  #onWheel(event) {
    event.preventDefault();
    this.zoom(clamp(-event.deltaY / (event.deltaMode ? 3 : 100), -1, 1), event.offsetX, event.offsetY);
  }

  #drag(start) {
    if (start.button !== 0) return;
    const { left, top } = this.view;
    const follow = this.tool?.grab(this.#under(start)[1]);
    let hasMoved = false;
    this.#canvas.setPointerCapture(start.pointerId);
    this.#canvas.onpointermove = (event) => {
      const [across, down] = [event.clientX - start.clientX, event.clientY - start.clientY];
      hasMoved ||= Math.hypot(across, down) > CLICK_SLACK;
      if (!hasMoved) return;
      if (follow) return follow(this.#under(event)[1], false);
      Object.assign(this.view, { left: left + across, top: top + down });
      this.#isFitted = false;
      this.draw();
    };
    this.#canvas.onpointerup = this.#canvas.onpointercancel = (event) => {
      this.#canvas.onpointermove = this.#canvas.onpointerup = this.#canvas.onpointercancel = null;
      if (hasMoved && event.type === "pointerup") follow?.(this.#under(event)[1], true);
      if (!hasMoved && event.type === "pointerup") this.onClick(...this.#under(event));
    };
  }

  #explain(event) {
    const [under, point] = this.#under(event);
    const cursor = this.tool?.hover(point);
    const worm = event.buttons || cursor ? null : under;
    const hint = byId("hint");
    this.#canvas.style.cursor = cursor || (worm ? "pointer" : "");
    hint.hidden = !worm || worm.status === "good";
    if (hint.hidden) return;
    hint.textContent = sentence([SKELETONS[worm.status].title, worm.reason].filter(Boolean).join(": "));
    hint.style.left = `${Math.min(event.offsetX + 14, this.#canvas.clientWidth - 300)}px`;
    hint.style.top = `${Math.min(event.offsetY + 14, this.#canvas.clientHeight - hint.offsetHeight)}px`;
  }
}

/** Explain the marks with these titles. */
export function addLegend(...titles) {
  const lines = Object.values(SKELETONS).filter((style) => style.line).map((style) => {
    const sample = element("i");
    Object.assign(sample.style, { color: style.colour, borderTopStyle: style.line });
    return element("span", {}, sample, style.title);
  });
  const mark = (className, title) => element("span", {}, element("i", { className }), title);
  const marks = [...lines, mark("missing", SKELETONS.missing.title), mark("head", "Head")];
  byId("legend").append(...marks.filter((mark) => titles.includes(mark.textContent)));
}

/** Add a tick box to the toolbar for each layer, tied to its entry in `layers`. Gives the boxes by name. */
export function addLayerToggles(layers, onChange) {
  const boxes = Object.keys(layers).map((name) => [name, element("input", { type: "checkbox", checked: layers[name] })]);
  for (const [name, box] of boxes) {
    box.onchange = () => {
      layers[name] = box.checked;
      onChange();
    };
    const title = name[0].toUpperCase() + name.slice(1);
    byId("toolbar").querySelector(".spacer").before(element("label", { className: "toggle" }, box, title));
  }
  return Object.fromEntries(boxes);
}
