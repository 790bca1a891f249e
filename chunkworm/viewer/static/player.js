// Fetches frames: the latest one asked for, or a stream of them by the clock.

import { clamp, latestOnly, reportFailure, whileBusy } from "./dom.js";

const MOST_PER_SECOND = 32; // faster recordings skip frames
const AHEAD = 8;
const IN_FLIGHT = 3; // hides the delay of a tunnel
const REST_MS = 250;

export class Player {
  frame = 0;
  speed = 1;
  #run = null;
  #restTimer;

  /** `load(frame, isExact)` promises a frame, `show(loaded)` draws it, and `onMove()` hears of each change of place. */
  constructor({ frameCount, fps, hasRate }, { load, show, onMove }) {
    Object.assign(this, { frameCount, fps: hasRate ? fps : 25, load, show, onMove });
  }

  get isPlaying() {
    return this.#run !== null;
  }

  seek(frame) {
    this.frame = clamp(Math.round(frame), 0, this.frameCount - 1);
    clearTimeout(this.#restTimer);
    if (this.isPlaying) this.play();
    else this.#loadStill(false);
    this.onMove();
  }

  /** Fetch the frame again, since what is drawn on it has changed. */
  refresh() {
    this.seek(this.frame);
  }

  step(frames) {
    this.#run = null;
    this.seek(this.frame + frames);
  }

  toggle() {
    if (this.isPlaying) return this.step(0);
    if (this.frame === this.frameCount - 1) this.frame = 0;
    this.play();
  }

  play() {
    const rate = this.fps * this.speed;
    const stride = Math.ceil(rate / MOST_PER_SECOND);
    this.#run = { rate, stride, first: this.frame, next: this.frame, began: null, queue: [] };
    this.onMove();
    this.#tick(this.#run);
  }

  // A quick picture first, and one with every grey level once the user rests.
  #loadStill = latestOnly(async (isExact) => {
    const frame = this.frame;
    const loaded = await (isExact ? this.load(frame, true) : whileBusy(this.load(frame, false)));
    if (this.isPlaying) return;
    this.show(loaded);
    if (!isExact && frame === this.frame) {
      clearTimeout(this.#restTimer);
      this.#restTimer = setTimeout(() => this.#loadStill(true), REST_MS);
    }
  });

  #tick(run) {
    if (run !== this.#run) return;
    const isPrimed = run.queue.length && run.queue.slice(0, IN_FLIGHT).every((item) => item.loaded);
    if (run.began === null && isPrimed) run.began = performance.now();
    const due = run.began === null ? -1 : run.first + ((performance.now() - run.began) / 1000) * run.rate;
    let latest = null;
    while (run.queue[0]?.loaded && run.queue[0].frame <= due) {
      latest?.loaded.image?.close();
      latest = run.queue.shift();
    }
    if (latest) {
      this.frame = latest.frame;
      this.show(latest.loaded);
      this.onMove();
      if (this.frame === this.frameCount - 1) return this.step(0);
    }
    run.due = due;
    this.#fill(run);
    requestAnimationFrame(() => this.#tick(run));
  }

  #fill(run) {
    const last = this.frameCount - 1;
    const hasRoom = () => run.queue.length < AHEAD && run.queue.filter((item) => !item.loaded).length < IN_FLIGHT;
    while (run === this.#run && run.next !== null && hasRoom()) {
      const item = { frame: Math.min(last, Math.max(run.next, Math.ceil(run.due))) };
      run.next = item.frame === last ? null : item.frame + run.stride;
      run.queue.push(item);
      this.load(item.frame, false).then(
        (loaded) => {
          item.loaded = loaded;
          this.#fill(run);
        },
        (error) => {
          if (run === this.#run) this.#run = null;
          this.onMove();
          reportFailure(error);
        },
      );
    }
  }
}
