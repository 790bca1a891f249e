// Draws a frame and what was found in it. A view maps the video's pixels to the canvas: x × scale + left.

import { BAD_WELL, CHOSEN, LAWN, SKELETONS, TRAIL, WELL, labelStyle } from "./palette.js";

const HALO = "#10151acc";
const MOST_TAGS = 300;
const TAG_HEIGHT = 16;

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
  context.fillRect(x, y, context.measureText(text).width + 8, TAG_HEIGHT);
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
  stroke(context, style.colour, style.width ?? 2, style.dash);
  if (worm.track === undefined) return; // one frame alone does not tell head from tail
  const [x, y] = onCanvas(view, worm.skeleton);
  context.beginPath();
  context.arc(x, y, view.scale > 1.5 ? 4 : 3, 0, 2 * Math.PI);
  context.fillStyle = "#fff";
  context.fill();
  stroke(context, HALO, 1.5);
}

function drawBox(context, view, worm, isChosen) {
  context.beginPath();
  context.rect(...onCanvas(view, worm.box));
  stroke(context, isChosen ? CHOSEN : labelStyle(worm.label).colour, isChosen ? 2 : 1.25, worm.status === "missing" ? [5, 4] : []);
}

/** At the first corner of its box that is in sight and free, since worms that touch have boxes that overlap. */
function drawNumber(context, view, worm, isChosen, taken) {
  const [x, y, width, height] = onCanvas(view, worm.box);
  const { title, colour } = labelStyle(worm.label);
  const text = [worm.track, title, worm.isFlipped && "flipped"].filter((part) => part || part === 0).join(" ");
  const length = context.measureText(text).width + 8;
  const corners = [y - TAG_HEIGHT, y + height].flatMap((top) => [x - 0.5, x + width - length].map((left) => ({ left, top, length })));
  const isInSight = ({ top }) => top >= 0 && top + TAG_HEIGHT <= context.canvas.height / devicePixelRatio;
  const meet = (one, other) =>
    Math.abs(one.top - other.top) < TAG_HEIGHT && one.left < other.left + other.length && other.left < one.left + one.length;
  const place = corners.find((corner) => isInSight(corner) && !taken.some((other) => meet(corner, other))) ?? corners[0];
  taken.push(place);
  tag(context, text, place.left, place.top, isChosen ? CHOSEN : colour, isChosen ? "#000" : "#fff");
}

export function drawWorms(context, view, worms, layers, chosen) {
  const isChosen = (worm) => worm.track === chosen;
  const ordered = [...worms.filter((worm) => !isChosen(worm)), ...worms.filter(isChosen)];
  const boxed = ordered.filter((worm) => layers.boxes || isChosen(worm));
  for (const worm of ordered) {
    if (layers.paths && worm.trail && !isChosen(worm)) drawPath(context, view, worm.trail, TRAIL, 1.2);
  }
  for (const worm of boxed) drawBox(context, view, worm, isChosen(worm));
  for (const worm of ordered) drawBody(context, view, worm, layers);
  const taken = [];
  for (const worm of boxed) {
    const hasNumber = worm.track !== undefined && (isChosen(worm) || worms.length <= MOST_TAGS);
    if (hasNumber) drawNumber(context, view, worm, isChosen(worm), taken);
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
