// The sortable list of tracks. Those that the run rejected are left out unless they are asked for or labelled.

import { asked, remember } from "./address.js";
import { byId, clamp, counted, element } from "./dom.js";
import { labelStyle } from "./palette.js";
import { Rows } from "./rows.js";

const COLUMNS = [
  ["Track", (track) => track.track],
  ["Label", (track) => track.label || (track.rejection ? 9 : 0)],
  ["Start", (track) => track.first],
  ["Frames", (track) => track.frames],
  ["Skeletons", (track) => track.good / track.frames],
];

const isRejected = (track) => track.rejection > 0 && !track.label;

export class TrackList {
  #tracks = [];
  #chosen = null;
  #candidate = null;
  #order = { column: 0, sign: 1 };

  constructor(onChoose, onFilter) {
    this.rows = new Rows(byId("track-list"), (track) => this.#row(track), (track) => onChoose(track.track));
    const buttons = COLUMNS.map(([title], column) => element("button", { onclick: () => this.#sortBy(column) }, title));
    byId("track-head").append(...buttons);
    byId("show-rejected").checked = asked.has("rejected");
    byId("show-rejected").onchange = ({ target }) => {
      remember("rejected", target.checked ? 1 : null);
      this.#list();
      onFilter();
    };
  }

  isShown(track) {
    return !isRejected(track) || byId("show-rejected").checked || track.track === this.#chosen;
  }

  show(tracks) {
    this.#tracks = tracks;
    const rejected = tracks.filter(isRejected).length;
    byId("track-count").textContent = counted(tracks.length - rejected, "track");
    byId("rejected-choice").hidden = !rejected;
    byId("rejected-count").textContent = `Show ${counted(rejected, "rejected track")}`;
    this.#list();
  }

  /** `candidate` is the track that would be joined to it. */
  choose(number, candidate = null) {
    [this.#chosen, this.#candidate] = [number, candidate];
    this.#list();
    this.rows.reveal(this.rows.items.find((track) => track.track === (candidate ?? number)));
  }

  /** The track so many rows below the chosen one. */
  neighbour(rows) {
    const { items } = this.rows;
    return items[clamp(items.findIndex((track) => track.track === this.#chosen) + rows, 0, items.length - 1)]?.track ?? null;
  }

  #sortBy(column) {
    this.#order = { column, sign: this.#order.column === column ? -this.#order.sign : 1 };
    this.#list();
  }

  #list() {
    const { column, sign } = this.#order;
    const value = COLUMNS[column][1];
    const tracks = this.#tracks.filter((track) => this.isShown(track));
    this.rows.show(tracks.sort((one, other) => sign * (value(one) - value(other)) || one.track - other.track));
    COLUMNS.forEach(([title], index) => {
      byId("track-head").children[index].textContent = index === column ? `${title} ${sign > 0 ? "▴" : "▾"}` : title;
    });
    byId("no-tracks").textContent = tracks.length
      ? ""
      : "No worm was tracked. Look at the masked frames, and at the Parameters tab, to see where they were lost.";
  }

  #row(track) {
    const numbers = [track.first, track.frames].map((value) => value.toLocaleString("en"));
    const cells = [track.track, labelCell(track), ...numbers, `${Math.floor((100 * track.good) / track.frames)}%`];
    const className = track.track === this.#candidate ? "track-row candidate" : "track-row";
    const row = element("div", { className, ariaSelected: track.track === this.#chosen }, ...cells.map((cell) => element("span", {}, cell)));
    row.dataset.track = track.track;
    return row;
  }
}

function labelCell(track) {
  const { title, colour } = labelStyle(track.label);
  const flipped = track.flipped.length > 0 && element("span", { title: "Flipped, wholly or in part", className: "flipped" }, " ⇄");
  if (!title) return element("span", { className: "muted" }, track.rejection ? "rejected" : "–", flipped);
  const dot = element("span", { className: "dot" });
  dot.style.background = colour;
  return element("span", {}, dot, title, flipped);
}
