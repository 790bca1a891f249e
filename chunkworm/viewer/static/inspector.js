// Choosing a track or a well, and all that follows the choice: the list, close-up, plots and corrections.

import { askedNumber, remember } from "./address.js";
import { CloseUp } from "./close_up.js";
import { addTemplate, byId, latestOnly, reportFailure, toast } from "./dom.js";
import { contains } from "./drawing.js";
import { Edits } from "./edits.js";
import { onKeys } from "./keys.js";
import { Plots } from "./plots.js";
import { TrackList } from "./track_list.js";
import { showSpan } from "./transport.js";

export class Inspector {
  chosen = askedNumber("track");
  well = null;
  path = [];
  isJoining = false;

  /** `onChange()` hears of whatever alters the picture. */
  constructor(api, recording, player, onChange) {
    addTemplate("plots");
    addTemplate("inspector");
    Object.assign(this, { api, recording, player, onChange });
    this.closeUp = new CloseUp(recording);
    this.plots = new Plots(api, recording, player);
    this.list = new TrackList((number) => this.pick(number));
    this.edits = new Edits(api, (changed) => this.#onEdit(changed));
    new ResizeObserver(onChange).observe(byId("close-up"));
    this.#connect();
    this.#showButtons();
  }

  get track() {
    return this.edits.tracks.get(this.chosen);
  }

  start() {
    this.plots.listFeatures().catch(reportFailure);
    this.edits.start().catch((error) => (byId("no-tracks").textContent = error.message));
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
    if (!this.isJoining) return this.#goTo(number);
    this.edits.make({ action: "join", track: this.chosen, other: number });
    this.#setJoining(false);
  }

  #goTo(number) {
    this.#choose(number);
    const { track, player } = this;
    if (track && (player.frame < track.first || player.frame > track.last)) player.seek(track.first);
  }

  #choose(number) {
    if (number !== this.chosen) [this.path, this.isJoining] = [[], false];
    this.chosen = number;
    remember("track", number);
    this.list.choose(number);
    this.plots.show(this.track);
    showSpan(this.track, this.recording.frameCount);
    this.#showButtons();
    this.#loadPath(number);
    this.onChange();
  }

  #loadPath = latestOnly(async (track) => {
    const path = this.track ? await this.api.get("path", { track }) : [];
    if (track === this.chosen) this.path = path;
    this.onChange();
  });

  #onEdit(changed) {
    this.list.show([...this.edits.tracks.values()]);
    // After a split, or an undo of one, the chosen number is gone. Its frames belong to the last track changed.
    this.#choose(this.track ? this.chosen : (changed.at(-1) ?? null));
    this.player.refresh();
  }

  #setJoining(isJoining) {
    this.isJoining = isJoining;
    this.#showButtons();
    this.onChange();
  }

  #connect() {
    const onTrack = (work) => () => (this.track ? work(this.track) : toast("Choose a track first"));
    const edit = (action, details = () => ({})) =>
      onTrack(({ track }) => this.edits.make({ action, track, ...details() }));
    const here = () => ({ frame: this.player.frame });
    const labels = [0, 1, 2, 3].map((label) => edit("label", () => ({ label })));
    const commands = {
      join: onTrack(() => this.#setJoining(!this.isJoining)),
      split: edit("split", here),
      flip: edit("flip"),
      flipRest: edit("flip", here),
      well: () => (this.well ? this.edits.make({ action: "well", well: this.well.name }) : toast("Click a well first")),
      undo: () => this.edits.state && this.edits.make({ action: "undo" }),
      redo: () => this.edits.state && this.edits.make({ action: "redo" }),
    };
    for (const [name, command] of Object.entries(commands)) byId(name === "flipRest" ? "flip-rest" : name).onclick = command;
    for (const button of byId("labels").children) button.onclick = labels[button.dataset.label];
    const [unlabelled, worm, cluster, bad] = labels;
    onKeys({
      ...commands,
      ...{ unlabelled, worm, cluster, bad },
      previousTrack: () => this.#goTo(this.list.neighbour(-1)),
      nextTrack: () => this.#goTo(this.list.neighbour(1)),
      trackStart: onTrack((track) => this.player.seek(track.first)),
      trackEnd: onTrack((track) => this.player.seek(track.last)),
      cancel: () => (this.isJoining ? this.#setJoining(false) : this.#choose(null)),
    });
  }

  #showButtons() {
    const isWritable = this.edits.state?.obstacle === "";
    for (const button of document.querySelectorAll(".actions .group button")) button.disabled = !(this.track && isWritable);
    for (const button of byId("labels").children) button.ariaPressed = Number(button.dataset.label) === this.track?.label;
    byId("join").ariaPressed = this.isJoining;
    const { well } = this;
    Object.assign(byId("well"), {
      hidden: !this.recording.wells.length,
      disabled: !(well && isWritable),
      textContent: well ? `Mark well ${well.name} ${this.isBad(well) ? "good" : "bad"}` : "Click a well to mark it",
    });
  }
}
