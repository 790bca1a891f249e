// A close-up that follows the chosen worm, and the reason for the state of its skeleton.

import { byId, element, freshContext, sentence } from "./dom.js";
import { drawBody, drawPicture } from "./drawing.js";
import { SKELETONS } from "./palette.js";

const ROOM = 1.3;
const STEADINESS = 0.35; // the zoom stays until the worm's size changes by this share

export class CloseUp {
  #size = 0;

  constructor(recording) {
    this.recording = recording;
  }

  draw(loaded, track, layers) {
    const { context, width, height } = freshContext(byId("close-up"));
    const worm = track && loaded?.worms.find((each) => each.track === track.track);
    this.#describe(track, worm, Boolean(loaded));
    if (!worm) return;
    const [left, top, right, bottom] = worm.box;
    const size = Math.max((right - left) / width, (bottom - top) / height);
    if (size > this.#size * ROOM || size < this.#size * (1 - STEADINESS)) this.#size = size;
    const scale = 1 / (this.#size * ROOM);
    const view = { scale, left: (width - (left + right) * scale) / 2, top: (height - (top + bottom) * scale) / 2 };
    drawPicture(context, view, loaded.image, this.recording.extent);
    drawBody(context, view, worm, layers);
    this.#drawScale(context, scale, width, height);
  }

  #describe(track, worm, isLoaded) {
    byId("chosen").textContent = track ? `Track ${track.track}` : "No track chosen";
    const absence = track ? "Not in this frame. Press [ to go to its start." : "Click a worm, or a row below.";
    byId("no-close-up").textContent = worm || !isLoaded ? "" : absence;
    byId("status").hidden = !worm;
    if (worm) {
      const dot = element("span", { className: "dot" });
      dot.style.background = SKELETONS[worm.status].colour;
      byId("status").replaceChildren(dot, SKELETONS[worm.status].title);
    }
    const verdict = track?.good ? "labelled worm, though the run rejected it" : "judged no worm";
    const rejection = track?.rejection && `${verdict}: ${this.recording.rejections[track.rejection]}`;
    const facts = track && `frames ${track.first.toLocaleString("en")} to ${track.last.toLocaleString("en")}`;
    byId("reason").textContent = byId("reason").title = sentence(rejection || worm?.reason || facts || "");
  }

  #drawScale(context, scale, width, height) {
    const { micronsPerPixel } = this.recording;
    const perPixel = (micronsPerPixel || 1) / scale;
    const power = 10 ** Math.floor(Math.log10((perPixel * width) / 4));
    const length = power * [5, 2, 1].find((factor) => factor * power <= (perPixel * width) / 4);
    const text = `${length} ${micronsPerPixel ? "µm" : "pixels"}`;
    context.fillStyle = "#14191ecc";
    context.fillRect(6, height - 26, length / perPixel + context.measureText(text).width + 18, 20);
    context.fillStyle = "#fff";
    context.fillRect(12, height - 17, length / perPixel, 2);
    context.fillText(text, 18 + length / perPixel, height - 12);
  }
}
