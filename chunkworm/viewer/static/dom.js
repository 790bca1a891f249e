// Building the page. Text only ever enters it as text nodes, so a file's name cannot become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

export function addTemplate(id) {
  byId("view").append(byId(`${id}-template`).content.cloneNode(true));
}

export function showMessage(title, ...lines) {
  const paragraphs = lines.map((line) => element("p", { className: "muted" }, line));
  byId("view").replaceChildren(element("section", { className: "page message card" }, element("h2", {}, title), ...paragraphs));
}

export function setNotice(...parts) {
  byId("notice").replaceChildren(...parts);
  byId("notice").hidden = !parts.some(Boolean);
}

/** Say over the picture that `work` is going on, should it take long. */
export function whileBusy(work) {
  const { classList } = byId("stage").parentElement;
  classList.add("busy");
  return work.finally(() => classList.remove("busy"));
}

let toastTimer;

export function toast(text, isFailure = false) {
  Object.assign(byId("toast"), { textContent: text, hidden: false, className: isFailure ? "failure" : "" });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), isFailure ? 8000 : 2500);
}

export const reportFailure = (error) => toast(error.message, true);

export function download(name, source) {
  const href = source instanceof Blob ? URL.createObjectURL(source) : source;
  element("a", { href, download: name }).click();
  if (source instanceof Blob) setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A canvas's context, cleared and in CSS pixels whatever the screen's density. */
export function freshContext(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const size = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = '12px system-ui, "Liberation Sans", sans-serif';
  return { context, width, height };
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const sentence = (text) => text && `${text[0].toUpperCase()}${text.slice(1)}.`;

/** Runs `work` one call at a time. Of the calls that come meanwhile, only the last is run. */
export function latestOnly(work) {
  let waiting = null;
  let isBusy = false;
  return async (...values) => {
    waiting = values;
    if (isBusy) return;
    isBusy = true;
    while (waiting) {
      const next = waiting;
      waiting = null;
      await work(...next).catch(reportFailure);
    }
    isBusy = false;
  };
}
