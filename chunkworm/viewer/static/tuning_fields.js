// A box for one parameter. Text that is no value is passed on as it is, so that the server refuses it by name.

import { element } from "./dom.js";

const NUMBER = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i;
const UNSET = -1;

/** With a decimal point or a decimal comma. NaN for anything else. */
export function parseNumber(text) {
  const tidy = text.trim().replace("−", "-");
  const number = NUMBER.test(tidy) ? Number(tidy.replace(",", ".")) : NaN;
  return Number.isFinite(number) ? number : NaN;
}

function parseList(text) {
  for (const json of [text, `[${text}]`]) {
    try {
      const list = JSON.parse(json);
      if (Array.isArray(list)) return list;
    } catch {
      continue;
    }
  }
  return [text];
}

function parse(text, kind) {
  if (!text.trim()) return undefined;
  if (kind === "text") return text.trim();
  const number = parseNumber(text);
  if (kind === "list") return Number.isNaN(number) ? parseList(text.trim()) : [number];
  return Number.isNaN(number) ? text.trim() : number;
}

function format(value) {
  if (!Array.isArray(value)) return String(value ?? "");
  const item = (each) => (Array.isArray(each) ? `[${each.map(item).join(", ")}]` : JSON.stringify(each));
  return value.length ? item(value) : "";
}

/** The other values that must change with this one, or it would have no effect. */
export function changesFor(name, value) {
  const isGiven = value !== undefined && !(value <= 0);
  const rival = { microns_per_pixel: "dish_diameter_mm", dish_diameter_mm: "microns_per_pixel" }[name];
  return {
    [name]: value,
    ...(rival && isGiven && { [rival]: undefined }),
    ...(name === "expected_fps" && { is_playback_rate: isGiven || undefined }),
  };
}

/** So that the keys for moving through the video work again. */
export function leaveOnEnter(box) {
  box.addEventListener("keydown", (event) => event.key === "Enter" && box.blur());
}

/** An input with `show(value)`. An empty box gives `undefined`, and shows in grey what then applies. */
export function field({ kind, choices, default: usual, blank, isFixed }, onValue) {
  if (kind === "switch") {
    const box = element("input", { type: "checkbox", disabled: isFixed, oninput: () => onValue(box.checked) });
    return Object.assign(box, { show: (value) => (box.checked = value ?? usual) });
  }
  if (choices.length) {
    const options = choices.map((value) => element("option", { value }, value || "none"));
    const select = element("select", { oninput: () => onValue(select.value) }, ...options);
    return Object.assign(select, { show: (value) => (select.value = value ?? usual) });
  }
  const placeholder = blank || (usual === UNSET ? "not set" : format(usual));
  const box = element("input", { type: "text", placeholder, readOnly: isFixed, spellcheck: false, autocomplete: "off" });
  let shown;
  const rewrite = () => (box.value = shown === UNSET && usual === UNSET ? "" : format(shown));
  box.oninput = () => onValue(parse(box.value, kind));
  box.onblur = rewrite; // so that one sees how it was understood
  leaveOnEnter(box);
  box.show = (value) => {
    shown = value;
    const isBeingTyped = document.activeElement === box && format(parse(box.value, kind)) === format(value);
    if (!isBeingTyped) rewrite();
  };
  return box;
}
