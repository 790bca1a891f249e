// A list of which only the rows in sight exist, since a long recording has many thousands.

import { clamp } from "./dom.js";

const ROW_HEIGHT = 26;

export class Rows {
  items = [];

  /** `build(item)` makes a row, and `onClick(item, event)` hears of clicks on one. */
  constructor(list, build, onClick) {
    Object.assign(this, { list, build, box: list.firstElementChild });
    list.onscroll = () => this.draw();
    new ResizeObserver(() => this.draw()).observe(list);
    this.box.onclick = (event) => {
      const row = event.target.closest("[role=option]");
      if (row) onClick(this.items[row.ariaPosInSet - 1], event);
    };
  }

  show(items) {
    this.items = items;
    this.box.style.height = `${items.length * ROW_HEIGHT}px`;
    this.draw();
  }

  /** Scroll to an item, if the list has it. */
  reveal(item) {
    const top = this.items.indexOf(item) * ROW_HEIGHT;
    if (top >= 0) this.list.scrollTop = clamp(this.list.scrollTop, top + ROW_HEIGHT - this.list.clientHeight, top);
    this.draw();
  }

  draw() {
    const first = Math.floor(this.list.scrollTop / ROW_HEIGHT);
    const rows = this.items.slice(first, first + Math.ceil(this.list.clientHeight / ROW_HEIGHT) + 1).map((item, index) => {
      const row = Object.assign(this.build(item), { role: "option", ariaPosInSet: first + index + 1, ariaSetSize: this.items.length });
      row.style.top = `${(first + index) * ROW_HEIGHT}px`;
      return row;
    });
    this.box.replaceChildren(...rows);
  }
}

/** A table that came as columns. */
export function asRows(columns) {
  const entries = Object.entries(columns);
  return entries[0][1].map((_, index) => Object.fromEntries(entries.map(([name, values]) => [name, values[index]])));
}
