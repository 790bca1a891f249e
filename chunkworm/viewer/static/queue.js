// The review queue: the places that are worth a look, with the most doubtful first.

import { asked, remember } from "./address.js";
import { byId, counted, element, latestOnly, reportFailure, toast } from "./dom.js";
import { Rows, asRows } from "./rows.js";
import { timeline } from "./timeline.js";
import { clockText } from "./transport.js";

const nameOf = (place) => `${place.joined}:${place.frame}:${place.cause}`;
const isDone = (place) => place.isTicked || place.isSettled;

export class Queue {
  #name = asked.get("place");
  #causes = {};
  #mayScan = false;
  #ticking = Promise.resolve();

  /** `onGo(place)` shows a place, and `onChange()` hears when what is known of the current one may have changed. */
  constructor(api, recording, onGo, onChange) {
    Object.assign(this, { api, recording, onGo, onChange });
    this.rows = new Rows(byId("queue-list"), (place) => this.#row(place), (place, { target }) => {
      if (target.matches("input")) this.#tick(place, !place.isTicked);
      else this.#go(place);
    });
    byId("track-count").onclick = () => this.#showPanel(false);
    byId("queue-count").onclick = () => this.#showPanel(true);
    byId("cause").onchange = () => this.load();
    byId("next-place").onclick = () => this.step(1);
    byId("tick").onclick = (event) => event.detail < 2 && this.tickAndGoOn();
    byId("scan").onclick = () => {
      [this.#mayScan, byId("scan").hidden] = [true, true];
      byId("no-places").textContent = "Reading every skeleton…";
      this.load();
    };
    this.#showPanel(asked.has("review"));
  }

  get place() {
    return this.rows.items.find((place) => nameOf(place) === this.#name);
  }

  adviceOn(place) {
    return this.#causes[place.cause].advice;
  }

  load = latestOnly(async () => {
    const answer = await this.#ask();
    byId("scan").hidden = !answer.needsScan;
    if (!answer.places) {
      byId("no-places").textContent = answer.obstacle ?? "These results have no list of doubtful places. Making one can take minutes.";
      return this.rows.show([]);
    }
    this.#causes = answer.causes;
    if (byId("cause").length === 1) byId("cause").append(...Object.entries(answer.causes).map(([cause, { title }]) => new Option(title, cause)));
    this.isWhole = answer.isWhole;
    byId("queue-extent").hidden = answer.isWhole;
    byId("queue-extent").textContent = `The most doubtful of ${counted(answer.count, "place")}. More follow as you tick.`;
    byId("no-places").textContent = answer.places.frame.length ? "" : "No doubtful place was found.";
    this.rows.show(asRows(answer.places));
    this.#redraw();
  });

  // An answer that was on its way during a tick may lack that tick.
  async #ask() {
    const ticking = this.#ticking;
    await ticking;
    const query = { cause: byId("cause").value, scan: this.#mayScan };
    const answer = await this.api.get("queue", query).catch((error) => ({ obstacle: error.message }));
    return ticking === this.#ticking ? answer : this.#ask();
  }

  /** Go to the next or the previous place that is still open. Going back also visits the ticked ones. */
  step(sign) {
    this.#showPanel(true);
    const { items } = this.rows;
    const index = items.indexOf(this.place);
    const place = sign < 0 ? items[Math.max(0, index - 1)] : [...items.slice(index + 1), ...items.slice(0, index + 1)].find((each) => !isDone(each));
    if (place) this.#go(place);
    else toast(items.length ? "Every place has been reviewed" : byId("no-places").textContent);
  }

  tickAndGoOn() {
    const { place } = this;
    if (!place) return toast("Press N to go to a place first");
    this.#tick(place, !place.isTicked).then((isSaved) => isSaved && place.isTicked && nameOf(place) === this.#name && this.step(1));
  }

  /** Promises whether it was saved. */
  #tick(place, ticked) {
    const { joined, frame, cause } = place;
    const save = async () => {
      const { refusal } = await this.api.post("tick", { joined, frame, cause, ticked });
      if (refusal) throw new Error(refusal);
      for (const each of [place, ...this.rows.items]) if (nameOf(each) === nameOf(place)) each.isTicked = ticked;
      return true;
    };
    return (this.#ticking = this.#ticking.then(save).catch(reportFailure).finally(() => this.#redraw()));
  }

  #go(place) {
    remember("place", (this.#name = nameOf(place)));
    this.#showPanel(true);
    this.rows.reveal(place);
    this.onGo(place);
  }

  #showPanel(isQueue) {
    remember("review", isQueue ? 1 : null);
    [byId("queue-panel").hidden, byId("tracks-panel").hidden] = [!isQueue, isQueue];
    [byId("queue-count").ariaSelected, byId("track-count").ariaSelected] = [isQueue, !isQueue];
  }

  #redraw() {
    const { items } = this.rows;
    const open = items.filter((place) => !isDone(place));
    byId("queue-count").textContent = `Review ${open.length}${this.isWhole ? "" : "+"}`;
    const mark = (place) => ({ ...place, isDone: isDone(place), title: this.#title(place), choose: () => this.#go(place) });
    timeline.show("places", [...items.filter(isDone), ...open.reverse()].map(mark));
    this.rows.draw();
    this.onChange();
  }

  #title({ cause, track, frame, frames }) {
    const length = frames > 1 ? `, for ${counted(frames, "frame")}` : "";
    return `${this.#causes[cause].title}${track < 0 ? "" : `, track ${track}`}, frame ${frame}${length}`;
  }

  #row(place) {
    const { hasRate, fps } = this.recording;
    const title = place.isSettled ? "Settled by an edit" : "Reviewed";
    const box = element("input", { type: "checkbox", checked: isDone(place), disabled: place.isSettled, title, tabIndex: -1 });
    const doubt = element("span", { className: "doubt" });
    doubt.style.width = `${100 * place.doubt}%`;
    const cells = [this.#causes[place.cause].title, place.track < 0 ? "" : `#${place.track}`, hasRate ? clockText(place.frame / fps) : place.frame];
    const properties = { className: isDone(place) ? "place-row done" : "place-row", ariaSelected: nameOf(place) === this.#name, title: this.#title(place) };
    return element("div", properties, box, ...cells.map((cell) => element("span", { className: "clipped" }, cell)), doubt);
  }
}
