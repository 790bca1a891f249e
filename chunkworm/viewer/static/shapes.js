// Shapes on the picture: their geometry, and how they are painted. Numbers are pixels of the video, as in a regions file.

const HALO = "#10151acc";
const HANDLE = 4;
const CROSS = 9;

const pairs = (numbers) => numbers.flatMap((x, index) => (index % 2 ? [] : [[x, numbers[index + 1]]]));
const distance = ([x0, y0], [x1, y1]) => Math.hypot(x1 - x0, y1 - y0);
export const rounded = (numbers) => numbers.map((number) => Math.round(number * 10) / 10 + 0);

function circleThrough([ax, ay], [bx, by], [cx, cy]) {
  const [a, b, c] = [ax ** 2 + ay ** 2, bx ** 2 + by ** 2, cx ** 2 + cy ** 2];
  const twiceArea = 2 * (ax * (by - cy) + bx * (cy - ay) + cx * (ay - by));
  const centre = [(a * (by - cy) + b * (cy - ay) + c * (ay - by)) / twiceArea, (a * (cx - bx) + b * (ax - cx) + c * (bx - ax)) / twiceArea];
  return [...centre, distance(centre, [ax, ay])];
}

const rectangleBetween = ([x0, y0], [x1, y1]) => [Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)];

/** Each makes a shape of one `kind` from so many `points`. A mark is a small circle, since its file holds regions. */
export const TOOLS = {
  Circle: { kind: "circle", points: 2, numbers: (centre, edge) => [...centre, distance(centre, edge)], help: "Drag from the centre to the edge." },
  Rectangle: { kind: "rectangle", points: 2, numbers: rectangleBetween, help: "Drag from one corner to the opposite one." },
  Polygon: { kind: "polygon", points: Infinity, numbers: (...corners) => corners.flat(), help: "Click each corner. To finish, click the first again or press Enter." },
  Point: { kind: "circle", points: 1, numbers: (centre) => [...centre, 3], help: "Click the source." },
  Line: { kind: "line", points: 2, numbers: (...ends) => ends.flat(), help: "Drag along something whose length you know." },
  Dish: { kind: "circle", points: 3, numbers: circleThrough, help: "Click three points, far apart, on the inner edge of the rim." },
};

/** The points by which a shape can be dragged. */
export function handlesOf({ purpose, kind, numbers }) {
  const [x, y, width, height] = numbers;
  if (kind === "circle") return purpose === "mark" ? [[x, y]] : [[x, y], [x + width, y], [x - width, y], [x, y + width], [x, y - width]];
  return kind === "rectangle" ? [[x, y], [x + width, y], [x + width, y + height], [x, y + height]] : pairs(numbers);
}

export function withHandleAt(shape, index, point) {
  const handles = handlesOf(shape);
  if (shape.kind === "circle") return index ? [...handles[0], distance(handles[0], point)] : [...point, shape.numbers[2]];
  return shape.kind === "rectangle" ? rectangleBetween(point, handles[(index + 2) % 4]) : handles.with(index, point).flat();
}

/** The length of a line, or the diameter of a circle. */
export const spanOf = ({ kind, numbers }) => (kind === "circle" ? 2 * numbers[2] : distance(...pairs(numbers)));

function boxOf(shape) {
  const points = shape.purpose === "mark" ? handlesOf({ ...shape, purpose: "" }) : handlesOf(shape);
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
}

/** Why a shape is of no use on a picture of this extent, or "". */
export function faultOf(shape, [left, top, width, height]) {
  const [x0, y0, x1, y1] = boxOf(shape);
  if (!shape.numbers.every((number) => Math.abs(number) < 100 * (width + height))) return "Those points lie on a line. Choose them far apart.";
  if ((shape.kind === "line" ? spanOf(shape) : Math.min(x1 - x0, y1 - y0)) < 1) return "That shape is too small.";
  return x1 < left || y1 < top || x0 > left + width || y0 > top + height ? "That shape is outside the picture." : "";
}

export function sizeOf(shape) {
  const { purpose, kind, numbers } = shape;
  const [x, y, width, height] = numbers.map(Math.round);
  if (purpose === "mark") return `at ${x}, ${y}`;
  if (purpose === "scale") return `${spanOf(shape).toFixed(1)} pixels`;
  return { circle: `radius ${width}`, rectangle: `${width} × ${height}`, polygon: `${numbers.length / 2} corners` }[kind];
}

const onCanvas = (view, [x, y]) => [x * view.scale + view.left, y * view.scale + view.top];

function outline(context, view, shape) {
  const corners = handlesOf(shape).map((point) => onCanvas(view, point));
  const [x, y] = corners[0];
  context.beginPath();
  if (shape.purpose === "mark") {
    for (const [across, down] of [[CROSS, 0], [0, CROSS]]) {
      context.moveTo(x - across, y - down);
      context.lineTo(x + across, y + down);
    }
  } else if (shape.kind === "circle") {
    context.arc(x, y, shape.numbers[2] * view.scale, 0, 2 * Math.PI);
  } else {
    for (const corner of corners) context.lineTo(...corner);
    if (shape.kind !== "line") context.closePath();
  }
}

export function paintShape(context, view, shape, { colour, dash = [] }, label = "") {
  outline(context, view, shape);
  for (const [strokeStyle, lineWidth, dashes] of [[HALO, 4, []], [colour, 2, dash]]) {
    Object.assign(context, { strokeStyle, lineWidth, lineJoin: "round" });
    context.setLineDash(dashes);
    context.stroke();
  }
  if (!label) return;
  const highest = handlesOf(shape).reduce((best, point) => (point[1] < best[1] ? point : best));
  const [x, y] = onCanvas(view, highest);
  const [left, top] = [Math.max(0, x + (shape.purpose === "mark" ? HANDLE : 0)), Math.max(0, y - 23)];
  context.fillStyle = colour;
  context.fillRect(left, top, context.measureText(label).width + 8, 16);
  context.fillStyle = "#000";
  context.fillText(label, left + 4, top + 12);
}

export function paintHandles(context, view, points) {
  context.setLineDash([]);
  Object.assign(context, { fillStyle: "#fff", strokeStyle: HALO, lineWidth: 1.5 });
  for (const [x, y] of points.map((point) => onCanvas(view, point))) {
    context.fillRect(x - HANDLE, y - HANDLE, 2 * HANDLE, 2 * HANDLE);
    context.strokeRect(x - HANDLE, y - HANDLE, 2 * HANDLE, 2 * HANDLE);
  }
}

export const nearestOf = (points, point, reach) => {
  const distances = points.map((each) => distance(each, point));
  return Math.min(...distances) <= reach ? distances.indexOf(Math.min(...distances)) : -1;
};

/** Whether a point is within `reach` of a shape's outline. */
export function isOnOutline(shape, point, reach) {
  const corners = handlesOf(shape);
  if (shape.kind === "circle") return Math.abs(distance(corners[0], point) - (shape.purpose === "mark" ? 0 : shape.numbers[2])) <= reach;
  return corners.some((start, index) => {
    const end = corners[(index + 1) % corners.length];
    const [along, to] = [end, point].map(([x, y]) => [x - start[0], y - start[1]]);
    const share = Math.min(1, Math.max(0, (along[0] * to[0] + along[1] * to[1]) / distance(start, end) ** 2 || 0));
    return distance([share * along[0], share * along[1]], to) <= reach;
  });
}
