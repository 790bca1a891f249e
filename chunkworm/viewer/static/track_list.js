// The sortable list of tracks. Only the rows in sight exist, since a long recording has many thousands.

import { byId, clamp, counted, element } from "./dom.js";
import { labelStyle } from "./palette.js";

const ROW_HEIGHT = 26;
const COLUMNS = [
  ["Track", (track) => track.track],
  ["Label", (track) => track.label || (track.rejection ? 9 : 0)],
  ["Start", (track) => track.first],
  ["Frames", (track) => track.frames],
  ["Skeletons", (track) => track.good / track.frames],
];

export class TrackList {
  #tracks = [];
  #chosen = null;
  #order = { column: 0, sign: 1 };
  #list = byId("track-list");

  constructor(onChoose) {
    this.#list.onscroll = () => this.#drawRows();
    new ResizeObserver(() => this.#drawRows()).observe(this.#list);
    byId("track-rows").onclick = (event) => {
      const row = event.target.closest("[data-track]");
      if (row) onChoose(Number(row.dataset.track));
    };
    const buttons = COLUMNS.map(([title], column) => element("button", { onclick: () => this.#sortBy(column) }, title));
    byId("track-head").append(...buttons);
  }

  show(tracks) {
    this.#tracks = [...tracks];
    byId("track-count").textContent = counted(tracks.length, "track");
    byId("no-tracks").textContent = tracks.length
      ? ""
      : "No worm was tracked. Look at the masked frames, and at the Parameters tab, to see where they were lost.";
    byId("track-rows").style.height = `${tracks.length * ROW_HEIGHT}px`;
    this.#sort();
  }

  choose(number) {
    this.#chosen = number;
    const top = this.#place() * ROW_HEIGHT;
    if (top >= 0) this.#list.scrollTop = clamp(this.#list.scrollTop, top + ROW_HEIGHT - this.#list.clientHeight, top);
    this.#drawRows();
  }

  /** The track so many rows below the chosen one. */
  neighbour(rows) {
    return this.#tracks[clamp(this.#place() + rows, 0, this.#tracks.length - 1)]?.track ?? null;
  }

  #place() {
    return this.#tracks.findIndex((track) => track.track === this.#chosen);
  }

  #sortBy(column) {
    this.#order = { column, sign: this.#order.column === column ? -this.#order.sign : 1 };
    this.#sort();
  }

  #sort() {
    const { column, sign } = this.#order;
    const value = COLUMNS[column][1];
    this.#tracks.sort((one, other) => sign * (value(one) - value(other)) || one.track - other.track);
    COLUMNS.forEach(([title], index) => {
      byId("track-head").children[index].textContent = index === column ? `${title} ${sign > 0 ? "▴" : "▾"}` : title;
    });
    this.#drawRows();
  }

  #drawRows() {
    const first = Math.floor(this.#list.scrollTop / ROW_HEIGHT);
    const shown = this.#tracks.slice(first, first + Math.ceil(this.#list.clientHeight / ROW_HEIGHT) + 1);
    byId("track-rows").replaceChildren(...shown.map((track, index) => this.#row(track, first + index)));
  }

  #row(track, place) {
    const numbers = [track.first, track.frames].map((value) => value.toLocaleString("en"));
    const cells = [track.track, labelCell(track), ...numbers, `${Math.floor((100 * track.good) / track.frames)}%`];
    const properties = { className: "track-row", role: "option", ariaSelected: track.track === this.#chosen };
    const row = element("div", properties, ...cells.map((cell) => element("span", {}, cell)));
    row.dataset.track = track.track;
    row.style.top = `${place * ROW_HEIGHT}px`;
    return row;
  }
}

function labelCell(track) {
  const { title, colour } = labelStyle(track.label);
  if (!title) return element("span", { className: "muted" }, track.rejection ? "rejected" : "–");
  const dot = element("span", { className: "dot" });
  dot.style.background = colour;
  return element("span", {}, dot, title);
}
