// Choosing a track, a well or a doubtful place, and all that follows the choice: the list, close-up, plots and corrections.

import { askedNumber, remember } from "./address.js";
import { AssayLanes } from "./assay_lanes.js";
import { CloseUp } from "./close_up.js";
import { addTemplate, byId, clamp, element, latestOnly, reportFailure, toast } from "./dom.js";
import { contains } from "./drawing.js";
import { Edits } from "./edits.js";
import { onKeys } from "./keys.js";
import { Plots } from "./plots.js";
import { Queue } from "./queue.js";
import { timeline } from "./timeline.js";
import { TrackList } from "./track_list.js";

export class Inspector {
  chosen = askedNumber("track");
  well = null;
  path = [];
  #isJoining = false;
  #candidate = null;

  /** `onChange()` hears of whatever alters the picture. */
  constructor(api, recording, player, onChange) {
    addTemplate("plots");
    addTemplate("inspector");
    Object.assign(this, { api, recording, player, onChange });
    this.closeUp = new CloseUp(recording);
    this.plots = new Plots(api, recording, player);
    this.list = new TrackList((number) => this.pick(number), onChange);
    this.queue = new Queue(api, recording, (place) => this.#visit(place), () => this.#showButtons());
    this.edits = new Edits(api, (changed, before) => this.#onState(changed, before));
    new ResizeObserver(onChange).observe(byId("close-up"));
    this.#connect();
    this.#showButtons();
  }

  get track() {
    return this.edits.tracks.get(this.chosen);
  }

  /** The track that stands out in the picture: the chosen one, or the one that would be joined to it. */
  get marked() {
    return this.#candidate ?? this.chosen;
  }

  get markedTrack() {
    return this.edits.tracks.get(this.marked);
  }

  start() {
    this.lanes = new AssayLanes(this.api);
    this.edits.start().catch((error) => (byId("no-tracks").textContent = byId("no-places").textContent = error.message));
  }

  /** Those of a frame's worms that are to be drawn. */
  shown({ frame, worms }) {
    const isFlipped = (worm) => this.edits.tracks.get(worm.track)?.flipped.some(([first, last]) => first <= frame && frame <= last);
    const isShown = (worm) => this.list.isShown(this.edits.tracks.get(worm.track) ?? worm);
    return worms.filter(isShown).map((worm) => ({ ...worm, isFlipped: isFlipped(worm) }));
  }

  isBad(well) {
    return this.edits.state?.wells[well.name] === 0;
  }

  click(worm, point) {
    this.well = this.recording.wells.find((well) => contains(well.box, point)) ?? null;
    if (worm) return this.pick(worm.track);
    this.#showButtons();
    this.onChange();
  }

  /** The user has pointed at a track: to choose it, or to join it to the chosen one. */
  pick(number) {
    if (!this.#isJoining) return this.#goTo(number);
    this.edits.make({ action: "join", track: this.chosen, other: number });
    this.#setJoining(false);
  }

  #goTo(number) {
    this.#choose(number);
    const { track, player } = this;
    if (track && (player.frame < track.first || player.frame > track.last)) player.seek(track.first);
  }

  #visit(place) {
    this.player.step(place.frame - this.player.frame);
    this.#choose(place.track < 0 ? null : place.track);
  }

  #choose(number) {
    if (number !== this.chosen) [this.path, this.#isJoining, this.#candidate] = [[], false, null];
    this.chosen = number;
    const { track, edits } = this;
    remember("track", number);
    this.list.choose(number, this.#candidate);
    this.plots.show(track);
    this.lanes.show(track, edits.state && { files: edits.state.files, revision: edits.state.revision });
    timeline.show("span", track ? [{ ...track, title: `Track ${number}` }] : []);
    const flip = ([track, first, last]) => ({ first, last, isChosen: track === number, title: `Track ${track}, flipped in frames ${first} to ${last}` });
    timeline.show("flips", (edits.state?.flipped ?? []).map(flip).sort((one, other) => one.isChosen - other.isChosen));
    this.#showButtons();
    this.#loadPath(number);
    this.onChange();
  }

  #loadPath = latestOnly(async (track) => {
    const path = this.track ? await this.api.get("path", { track }) : [];
    if (track === this.chosen) this.path = path;
    this.onChange();
  });

  #onState(changed, before) {
    const isNew = (key) => before?.[key] !== this.edits.state[key];
    this.queue.load();
    if (!isNew("revision") && !isNew("files") && !isNew("obstacle")) return;
    if (isNew("files")) this.plots.listFeatures().catch(reportFailure);
    this.list.show([...this.edits.tracks.values()]);
    // After a split, or an undo of one, the chosen number is gone. Its frames belong to the last track changed.
    this.#choose(this.track ? this.chosen : (changed.at(-1) ?? null));
    this.player.refresh();
  }

  #setJoining(isJoining, candidate = null) {
    [this.#isJoining, this.#candidate] = [isJoining, candidate];
    this.list.choose(this.chosen, candidate);
    this.#showButtons();
    this.onChange();
  }

  /** The offered track is first, and then all that could be the same worm, the nearest in time first. */
  #stepCandidate(sign) {
    const { track } = this;
    const gap = (other) => (other.track === this.#offered?.partner ? 0.5 : Math.max(other.first - track.last, track.first - other.last));
    const others = this.list.rows.items.filter((other) => gap(other) > 0).sort((one, other) => gap(one) - gap(other));
    if (!others.length) return toast(`No track starts after track ${track.track} or ends before it`);
    const other = others[clamp(others.findIndex((each) => each.track === this.#candidate) + sign, 0, others.length - 1)];
    this.player.step((other.first > track.last ? other.first : other.last) - this.player.frame);
    this.#setJoining(true, other.track);
  }

  /** The current place, while its track is the chosen one. */
  get #place() {
    const { place } = this.queue;
    return place?.track === (this.chosen ?? -1) ? place : null;
  }

  get #offered() {
    return this.#place?.partner >= 0 ? this.#place : null;
  }

  #connect() {
    const onTrack = (work) => () => (this.track ? work(this.track) : toast("Choose a track first"));
    const edit = (action, details = () => ({})) =>
      onTrack(({ track }) => this.edits.make({ action, track, ...details() }));
    const here = () => ({ frame: this.player.frame });
    const labels = [0, 1, 2, 3].map((label) => edit("label", () => ({ label })));
    const commands = {
      join: onTrack(() => this.#setJoining(!this.#isJoining)),
      offer: () => (this.#offered ? edit("join", () => ({ other: this.#offered.partner }))() : toast("No join is offered here")),
      split: edit("split", here),
      flip: edit("flip"),
      flipRest: edit("flip", here),
      well: () => (this.well ? this.edits.make({ action: "well", well: this.well.name }) : toast("Click a well first")),
      undo: () => this.edits.state && this.edits.make({ action: "undo" }),
      redo: () => this.edits.state && this.edits.make({ action: "redo" }),
    };
    // The second click of a double click would take the first one back. Only undo and redo are meant to be repeated.
    const once = (command) => (event) => event.detail < 2 && command();
    for (const [name, command] of Object.entries(commands)) {
      byId(name === "flipRest" ? "flip-rest" : name).onclick = ["undo", "redo"].includes(name) ? command : once(command);
    }
    for (const button of byId("labels").children) button.onclick = once(labels[button.dataset.label]);
    const [unlabelled, worm, cluster, bad] = labels;
    const step = (sign) => () => (this.#isJoining ? this.#stepCandidate(sign) : this.#goTo(this.list.neighbour(sign)));
    onKeys({
      ...commands,
      ...{ unlabelled, worm, cluster, bad },
      previousTrack: step(-1),
      nextTrack: step(1),
      confirm: () => this.#candidate !== null && this.pick(this.#candidate),
      previousPlace: () => this.queue.step(-1),
      nextPlace: () => this.queue.step(1),
      tick: () => this.queue.tickAndGoOn(),
      trackStart: onTrack((track) => this.player.seek(track.first)),
      trackEnd: onTrack((track) => this.player.seek(track.last)),
      cancel: () => (this.#isJoining ? this.#setJoining(false) : this.#choose(null)),
    });
  }

  #showButtons() {
    const isWritable = this.edits.state?.obstacle === "";
    for (const button of document.querySelectorAll(".actions .group button")) button.disabled = !(this.track && isWritable);
    for (const button of byId("labels").children) button.ariaPressed = Number(button.dataset.label) === this.track?.label;
    byId("join").ariaPressed = this.#isJoining;
    byId("tick").disabled = !(this.queue.place && isWritable);
    const { well } = this;
    Object.assign(byId("well"), {
      hidden: !this.recording.wells.length,
      disabled: !(well && isWritable),
      textContent: well ? `Mark well ${well.name} ${this.isBad(well) ? "good" : "bad"}` : "Click a well to mark it",
    });
    byId("offer").hidden = !(this.#offered && isWritable) || this.#isJoining;
    byId("offer").replaceChildren(`Join ${this.#offered?.partner ?? ""} `, element("kbd", {}, "Shift J"));
    byId("advice").textContent = this.#advice();
  }

  #advice() {
    if (this.#candidate !== null) return `Enter joins track ${this.#candidate} to track ${this.chosen}. Esc cancels.`;
    if (this.#isJoining) return `Click the track to join to track ${this.chosen}, or choose it with ↓ and ↑. Esc cancels.`;
    if (this.#offered) {
      const other = this.edits.tracks.get(this.#offered.partner);
      if (other) return `Track ${other.track} starts nearby, in frame ${other.first}. To see it first, press J and ↓.`;
    }
    return this.#place && !this.#place.isSettled ? this.queue.adviceOn(this.#place) : "";
  }
}
