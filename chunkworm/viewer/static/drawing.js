// Draws a frame and what was found in it. A view maps the video's pixels to the canvas: x × scale + left.

import { BAD_WELL, CHOSEN, LAWN, SKELETONS, TRAIL, WELL, labelStyle } from "./palette.js";

const HALO = "#10151acc";
const MOST_TAGS = 300;

function trace(context, view, points) {
  context.beginPath();
  for (let index = 0; index < points.length; index += 2) {
    context.lineTo(points[index] * view.scale + view.left, points[index + 1] * view.scale + view.top);
  }
}

function stroke(context, colour, width, dash = []) {
  Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  context.setLineDash(dash);
  context.stroke();
}

function onCanvas(view, [left, top, right, bottom]) {
  return [left * view.scale + view.left, top * view.scale + view.top, (right - left) * view.scale, (bottom - top) * view.scale];
}

function tag(context, text, x, y, colour, ink = "#fff") {
  context.fillStyle = colour;
  context.fillRect(x, y, context.measureText(text).width + 8, 16);
  context.fillStyle = ink;
  context.fillText(text, x + 4, y + 12);
}

export function drawPicture(context, view, image, [left, top, width, height]) {
  const place = onCanvas(view, [left, top, left + width, top + height]);
  context.imageSmoothingEnabled = view.scale < 6;
  context.fillStyle = "#232b33";
  if (image) context.drawImage(image, ...place);
  else context.fillRect(...place);
}

export function drawPath(context, view, points, colour, width) {
  trace(context, view, points);
  stroke(context, colour, width);
}

export function drawLawn(context, view, points) {
  trace(context, view, points);
  context.closePath();
  stroke(context, LAWN, 2, [10, 5]);
}

export function drawWell(context, view, well, isBad, isChosen) {
  const [x, y, width, height] = onCanvas(view, well.box);
  context.beginPath();
  context.rect(x + 1, y + 1, width - 2, height - 2);
  if (isBad) {
    context.fillStyle = `${BAD_WELL}44`;
    context.fill();
  }
  stroke(context, isChosen ? CHOSEN : WELL, isChosen ? 2.5 : 1);
  tag(context, isBad ? `${well.name} bad` : well.name, x + 1, y + 1, isBad ? BAD_WELL : "#3c4853");
}

export function drawBody(context, view, worm, layers) {
  const style = SKELETONS[worm.status];
  if (layers.contours && worm.contour?.length) drawPath(context, view, worm.contour, style.colour, 1);
  if (!layers.skeletons || !worm.skeleton.length) return;
  trace(context, view, worm.skeleton);
  if (worm.status !== "good") stroke(context, HALO, 4);
  stroke(context, style.colour, 2, style.dash);
  if (worm.track === undefined) return; // one frame alone does not tell head from tail
  const [x, y] = onCanvas(view, worm.skeleton);
  context.beginPath();
  context.arc(x, y, view.scale > 1.5 ? 4 : 3, 0, 2 * Math.PI);
  context.fillStyle = "#fff";
  context.fill();
  stroke(context, HALO, 1.5);
}

function drawBox(context, view, worm, isChosen, hasTag) {
  const [x, y, width, height] = onCanvas(view, worm.box);
  const { title, colour } = labelStyle(worm.label);
  context.beginPath();
  context.rect(x, y, width, height);
  stroke(context, isChosen ? CHOSEN : colour, isChosen ? 2 : 1);
  if (!hasTag || worm.track === undefined) return;
  tag(context, `${worm.track} ${title}`.trim(), x - 0.5, y - 16, isChosen ? CHOSEN : colour, isChosen ? "#000" : "#fff");
}

export function drawWorms(context, view, worms, layers, chosen) {
  for (const worm of worms) {
    if (layers.paths && worm.trail && worm.track !== chosen) drawPath(context, view, worm.trail, TRAIL, 1.2);
  }
  for (const worm of worms) {
    const isChosen = worm.track === chosen;
    drawBody(context, view, worm, layers);
    if (layers.boxes || isChosen) drawBox(context, view, worm, isChosen, isChosen || worms.length <= MOST_TAGS);
  }
}

export function contains([left, top, right, bottom], [x, y], margin = 0) {
  return x >= left - margin && x <= right + margin && y >= top - margin && y <= bottom + margin;
}

/** Of the worms whose box holds a point, the one that passes nearest to it. */
export function wormAt(worms, point, margin) {
  const distance = (worm) => {
    const line = worm.skeleton.length ? worm.skeleton : worm.centre;
    let least = Infinity;
    for (let index = 0; index < line.length; index += 2) {
      least = Math.min(least, Math.hypot(line[index] - point[0], line[index + 1] - point[1]));
    }
    return least;
  };
  return worms.filter((worm) => contains(worm.box, point, margin)).sort((one, other) => distance(one) - distance(other))[0];
}
