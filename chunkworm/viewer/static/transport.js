// The bar below the picture, and the keys for moving in time and space.

import { remember } from "./address.js";
import { byId } from "./dom.js";
import { timeline } from "./timeline.js";

export function clockText(seconds) {
  const tenths = Math.floor(seconds * 10 + 1e-6);
  const [hours, minutes] = [Math.floor(tenths / 36_000), Math.floor(tenths / 600) % 60];
  const rest = `${String(Math.floor(tenths / 10) % 60).padStart(2, "0")}.${tenths % 10}`;
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

export function connectTransport(player) {
  const [scrubber, box] = [byId("scrubber"), byId("frame")];
  scrubber.max = box.max = player.frameCount - 1;
  scrubber.oninput = () => player.seek(scrubber.valueAsNumber);
  box.onchange = () => player.seek(box.valueAsNumber || 0);
  box.onblur = () => (box.value = player.frame);
  timeline.connect(player);
  byId("back").onclick = () => player.step(-1);
  byId("forward").onclick = () => player.step(1);
  byId("play").onclick = () => player.toggle();
  byId("speed").onchange = (event) => {
    player.speed = Number(event.target.value);
    player.refresh();
  };
}

export function showPlace(player, { frameCount, fps, hasRate }) {
  byId("scrubber").value = player.frame;
  if (document.activeElement !== byId("frame")) byId("frame").value = player.frame;
  byId("clock").textContent = hasRate
    ? `${clockText(player.frame / fps)} / ${clockText(frameCount / fps)}`
    : `of ${frameCount.toLocaleString("en")}`;
  byId("play").textContent = player.isPlaying ? "Pause" : "Play";
  remember("frame", player.frame);
}

/** Shade what lies outside these frames, or nothing. */
export function showRange(first, last) {
  timeline.show("range", first === null ? [] : [{ first, last }]);
}

export function movingKeys(player, viewport) {
  const second = Math.max(1, Math.round(player.fps));
  return {
    back: () => player.step(-1),
    forward: () => player.step(1),
    leapBack: () => player.step(-second),
    leapForward: () => player.step(second),
    start: () => player.seek(0),
    end: () => player.seek(Infinity),
    zoomIn: () => viewport.zoom(1),
    zoomOut: () => viewport.zoom(-1),
    fit: () => viewport.fit(),
  };
}
