// Draws a feature above a kymograph of curvature, on one time axis.

import { freshContext } from "./dom.js";
import { FLIPPED, PLOT_LINE, diverging } from "./palette.js";

export const MARGIN = { left: 78, right: 88, top: 8, bottom: 26, between: 10 };
const FULL_CURVATURE = 12; // radians per body length; a crawling worm's bends reach about 8
const [INK, GRID, GAP] = ["#5a6773", "#e6ebef", "#c9d0d6"];

export const shortNumber = (value) => String(Number(value.toPrecision(4))).replace("-", "−");

function ticks(low, high, count) {
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * count >= (high - low) * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function write(context, text, x, y, align) {
  Object.assign(context, { fillStyle: INK, textAlign: align, textBaseline: "middle" });
  context.fillText(text, x, y);
}

/** Upwards beside a box, in smaller letters where that is low. */
function writeBeside(context, text, box) {
  context.save();
  context.translate(14, box.top + box.height / 2);
  context.rotate(-Math.PI / 2);
  const scale = Math.min(1, (box.height + MARGIN.between - 2) / context.measureText(text).width);
  context.scale(scale, scale);
  write(context, text, 0, 0, "center");
  context.restore();
}

/** `plot` has the range of frames (`first`, `count`), the `feature`, its `series`, and the `kymograph`. */
export function drawChart(canvas, plot, recording) {
  const { context, width, height } = freshContext(canvas);
  if (!plot || !width) return;
  context.fillStyle = "#fff";
  context.fillRect(0, 0, width, height);
  const inner = height - MARGIN.top - MARGIN.bottom - MARGIN.between;
  const upper = { left: MARGIN.left, width: width - MARGIN.left - MARGIN.right, top: MARGIN.top, height: inner * 0.56 };
  const lower = { ...upper, top: upper.top + upper.height + MARGIN.between, height: inner * 0.44 };
  const toX = (frame) => upper.left + ((frame - plot.first + 0.5) / plot.count) * upper.width;
  drawSeries(context, upper, toX, plot);
  drawStretches(context, upper, toX, plot.series?.stale ?? [], GAP, "outdated, so left out");
  drawStretches(context, { ...upper, top: lower.top - 6, height: 4 }, toX, plot.flipped, FLIPPED);
  drawKymograph(context, lower, plot);
  drawColourBar(context, lower);

  const rate = recording.hasRate ? recording.fps : 1;
  const baseline = height - MARGIN.bottom;
  for (const time of ticks(plot.first / rate, (plot.first + plot.count - 0.5) / rate, upper.width / 80)) {
    write(context, String(Number(time.toPrecision(9))), toX(time * rate), baseline + 13, "center");
    context.fillRect(toX(time * rate), baseline, 1, 4);
  }
  write(context, recording.hasRate ? "time (s)" : "frame", width - 8, baseline + 13, "right");
}

function drawStretches(context, box, toX, stretches, colour, text = "") {
  for (const [first, last] of stretches) {
    const [left, right] = [Math.max(box.left, toX(first - 0.5)), Math.min(box.left + box.width, toX(last + 0.5))];
    context.fillStyle = colour;
    if (right > left) context.fillRect(left, box.top, right - left, box.height);
    if (right - left > context.measureText(text).width) write(context, text, (left + right) / 2, box.top + box.height / 2, "center");
  }
}

function drawSeries(context, box, toX, { series, feature }) {
  const known = series ? [...series.low, ...series.high].filter((value) => value !== null) : [];
  if (!known.length) {
    const text = feature ? `No values of ${feature.name} here` : "These results have no features";
    return write(context, text, box.left + box.width / 2, box.top + box.height / 2, "center");
  }
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const room = (most - least) * 0.06 || Math.abs(most) * 0.05 || 1;
  const toY = (value) => box.top + box.height * (1 - (value - least + room) / (most - least + 2 * room));
  for (const value of ticks(least - room, most + room, Math.max(2.5, box.height / 20))) {
    write(context, shortNumber(value), box.left - 6, toY(value), "right");
    context.fillStyle = GRID;
    context.fillRect(box.left, Math.round(toY(value)), box.width, 1);
  }
  writeBeside(context, feature.unit, box);
  context.beginPath();
  series.low.forEach((low, index) => {
    if (low === null) return;
    const x = toX(series.first + index * series.step + (series.step - 1) / 2);
    if ((series.low[index - 1] ?? null) === null) context.moveTo(x - 0.5, toY(low));
    context.lineTo(x, toY(low));
    context.lineTo(x, toY(series.high[index]));
  });
  Object.assign(context, { strokeStyle: PLOT_LINE, lineWidth: 1.4, lineJoin: "round", lineCap: "round" });
  context.stroke();
}

function drawKymograph(context, box, { kymograph: { step, frames, values }, first, count }) {
  context.fillStyle = GAP;
  context.fillRect(box.left, box.top, box.width, box.height);
  write(context, "head", box.left - 6, box.top + 6, "right");
  write(context, "tail", box.left - 6, box.top + box.height - 6, "right");
  writeBeside(context, "curvature", box);
  if (!frames.length) return write(context, "No good skeletons here", box.left + box.width / 2, box.top + box.height / 2, "center");
  const image = new ImageData(Math.ceil(count / step), values[0].length);
  frames.forEach((frame, index) => {
    const column = Math.floor((frame - first) / step);
    values[index].forEach((value, row) => {
      image.data.set([...diverging(value / FULL_CURVATURE), 255], 4 * (row * image.width + column));
    });
  });
  const picture = new OffscreenCanvas(image.width, image.height);
  picture.getContext("2d").putImageData(image, 0, 0);
  context.imageSmoothingEnabled = image.width > box.width;
  context.drawImage(picture, 0, 0, count / step, image.height, box.left, box.top, box.width, box.height);
}

function drawColourBar(context, box) {
  const left = box.left + box.width + 10;
  const gradient = context.createLinearGradient(0, box.top, 0, box.top + box.height);
  [1, 0, -1].forEach((value, index) => gradient.addColorStop(index / 2, `rgb(${diverging(value)})`));
  context.fillStyle = gradient;
  context.fillRect(left, box.top, 8, box.height);
  write(context, `+${FULL_CURVATURE}`, left + 12, box.top + 6, "left");
  if (box.height > 34) write(context, "rad/body", left + 12, box.top + box.height / 2, "left");
  write(context, `−${FULL_CURVATURE}`, left + 12, box.top + box.height - 6, "left");
}
