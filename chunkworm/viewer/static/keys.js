// Every key once: for listening, and for the list that the user sees.

import { byId, element } from "./dom.js";

const KEYS = {
  Watch: [
    ["Play or pause", { Space: "play" }],
    ["One frame", { "←": "back", "→": "forward" }],
    ["One second", { "Shift ←": "leapBack", "Shift →": "leapForward" }],
    ["First or last frame", { Home: "start", End: "end" }],
    ["Zoom; or use the wheel", { "+": "zoomIn", "-": "zoomOut" }],
    ["Fit the picture", { 0: "fit" }],
    ["Previous or next track", { "↑": "previousTrack", "↓": "nextTrack" }],
    ["The track's start or end", { "[": "trackStart", "]": "trackEnd" }],
    ["Cancel, or choose no track", { Esc: "cancel" }],
    ["This list", { "?": "keys" }],
  ],
  Review: [
    ["Next or previous place", { N: "nextPlace", "Shift N": "previousPlace" }],
    ["Tick the place, and go to the next", { T: "tick" }],
    ["Make the join that is offered", { "Shift J": "offer" }],
  ],
  Correct: [
    ["Label as a worm", { W: "worm" }],
    ["Label as a cluster of worms", { C: "cluster" }],
    ["Label as bad", { B: "bad" }],
    ["Remove the label", { U: "unlabelled" }],
    ["Join; then click the other track, or use ↑ ↓", { J: "join" }],
    ["Join to the track chosen with ↑ ↓", { Enter: "confirm" }],
    ["Split at this frame", { S: "split" }],
    ["Flip head and tail", { F: "flip" }],
    ["Flip from this frame on", { "Shift F": "flipRest" }],
    ["Mark the chosen well bad or good", { X: "well" }],
    ["Undo", { Z: "undo", "Ctrl Z": "undo" }],
    ["Redo", { "Shift Z": "redo", "Ctrl Shift Z": "redo" }],
  ],
};
const NAMES = { " ": "Space", ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓", Escape: "Esc", "=": "+" };
const commandsIn = (rows) => Object.assign({}, ...rows.map(([, keys]) => keys));
const COMMANDS = commandsIn(Object.values(KEYS).flat());
const UNREPEATED = new Set(["play", "tick", "offer", ...Object.values(commandsIn(KEYS.Correct))]);

const handlers = { keys: () => byId("keys").showModal() };

export function onKeys(added) {
  Object.assign(handlers, added);
}

function keyName(event) {
  const name = NAMES[event.key] ?? (event.key.length === 1 ? event.key.toUpperCase() : event.key);
  const isSymbol = /^[[\]+\-?0]$/.test(name); // on many keyboards these need Shift, Alt or AltGr
  const hasControl = (event.ctrlKey || event.metaKey) && !(isSymbol && event.altKey);
  if (event.altKey && !isSymbol) return "";
  return `${hasControl ? "Ctrl " : ""}${event.shiftKey && !isSymbol ? "Shift " : ""}${name}`;
}

function belongsToControl({ target, key }) {
  if (target.matches("select, textarea, input:not([type=checkbox], #scrubber)")) return true;
  return key === "Enter" ? target.matches("button, a, summary") : key === " " && target.matches("button, input[type=checkbox]");
}

export function startKeys() {
  document.addEventListener("keydown", (event) => {
    const leavesBox = event.key === "Escape" || (event.key === "Enter" && event.target.id === "frame");
    if (leavesBox && event.target.matches("input:not(#scrubber), select")) return event.target.blur();
    const command = COMMANDS[keyName(event)];
    if (!handlers[command] || document.querySelector("dialog[open]") || belongsToControl(event)) return;
    event.preventDefault();
    if (!(event.repeat && UNREPEATED.has(command))) handlers[command]();
  });
  // A control that was used with the mouse must not keep the keys.
  document.addEventListener("click", (event) => event.detail && event.target.closest("button, [type=checkbox]")?.blur());
  document.addEventListener("change", (event) => event.target.matches("select, [type=checkbox]") && event.target.blur());

  const groups = Object.entries(KEYS).map(([title, rows]) => {
    const items = rows.flatMap(([meaning, keys]) => [
      element("dt", {}, ...Object.keys(keys).map((key) => element("kbd", {}, key))),
      element("dd", {}, meaning),
    ]);
    return element("div", {}, element("h3", {}, title), element("dl", {}, ...items));
  });
  const close = element("button", { onclick: () => byId("keys").close() }, "Close");
  const heading = element("div", { className: "bar" }, element("h2", { className: "spacer" }, "Keys"), close);
  byId("keys").append(heading, element("div", { className: "key-groups" }, ...groups));
  byId("show-keys").onclick = handlers.keys;
}
