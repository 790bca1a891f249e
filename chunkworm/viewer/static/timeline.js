// The lanes below the scrubber: doubtful places, the chosen track, flips, stimuli, states and the time range.

import { byId, clamp, freshContext } from "./dom.js";
import { CHOSEN, FLIPPED, PLACE, STATES, STIMULUS } from "./palette.js";

const REACH = 3; // pixels from the pointer to a mark
// In the order of drawing. A mark has `first` and `last` frames, a `title`, and perhaps `choose()`.
const LANES = {
  stimuli: { top: 0, height: 24, colour: () => `${STIMULUS}88` },
  places: { top: 0, height: 10, colour: (mark) => (mark.isDone ? "#b8c2ca" : PLACE), share: (mark) => 0.4 + 0.6 * mark.doubt },
  span: { top: 12, height: 3, colour: () => CHOSEN },
  flips: { top: 15, height: 3, colour: (mark) => (mark.isChosen ? FLIPPED : `${FLIPPED}66`) },
  states: { top: 19, height: 5, colour: (mark) => STATES[mark.kind] },
};

class Timeline {
  #marks = { range: [] };
  #canvas = null;
  #frameCount = 1;

  connect(player) {
    this.#canvas = byId("timeline");
    this.#frameCount = player.frameCount;
    new ResizeObserver(() => this.#draw()).observe(this.#canvas);
    this.#canvas.onpointermove = (event) => (this.#canvas.title = this.#under(event)?.title ?? "");
    this.#canvas.onclick = (event) => {
      const mark = this.#under(event);
      if (mark?.choose) mark.choose();
      else player.seek(clamp(Math.round((event.offsetX / this.#canvas.clientWidth) * (this.#frameCount - 1)), 0, this.#frameCount - 1));
    };
  }

  show(lane, marks) {
    this.#marks[lane] = marks;
    this.#draw();
  }

  /** A frame lies under the scrubber's knob. The narrowest mark can still be seen. */
  #extent({ first, last }) {
    const { clientWidth: width } = this.#canvas;
    const [left, right] = [first - 0.5, last + 0.5].map((frame) => clamp((frame / Math.max(1, this.#frameCount - 1)) * width, 0, width));
    const size = Math.max(2, right - left);
    return [Math.min(left, width - size), size];
  }

  #under({ offsetX: x, offsetY: y }) {
    const lanes = Object.entries(LANES).filter(([, { top, height }]) => y >= top - 1 && y <= top + height + 1);
    const distance = (mark) => {
      const [left, size] = this.#extent(mark);
      return Math.max(left - x, x - left - size, 0);
    };
    const near = lanes.flatMap(([lane]) => this.#marks[lane] ?? []).filter((mark) => distance(mark) <= REACH);
    return near.reverse().sort((one, other) => distance(one) - distance(other))[0];
  }

  #draw() {
    if (!this.#canvas) return;
    const { context, width, height } = freshContext(this.#canvas);
    context.fillStyle = "#f1f4f6";
    context.fillRect(0, 0, width, height);
    for (const [name, lane] of Object.entries(LANES)) {
      for (const mark of this.#marks[name] ?? []) {
        const [[left, size], tall] = [this.#extent(mark), lane.height * (lane.share?.(mark) ?? 1)];
        context.fillStyle = lane.colour(mark);
        context.fillRect(left, lane.top + lane.height - tall, size, tall);
      }
    }
    context.fillStyle = "#1d273088";
    for (const [left, size] of this.#marks.range.map((range) => this.#extent(range))) {
      context.fillRect(0, 0, left, height);
      context.fillRect(left + size, 0, width, height);
    }
    for (const [name, marks] of Object.entries(this.#marks)) this.#canvas.dataset[name] = marks.length;
  }
}

export const timeline = new Timeline();
