// The chosen track's feature and curvature, tied to the current frame.

import { asked, remember } from "./address.js";
import { MARGIN, drawChart, shortNumber } from "./chart.js";
import { byId, clamp, download, element, latestOnly } from "./dom.js";

const TITLE_HEIGHT = 28;

export class Plots {
  #features = [];
  #track = null;
  #wanted = "";
  #isPointing = false;
  #plot = null;
  #canvas = byId("chart");

  constructor(api, recording, player) {
    Object.assign(this, { api, recording, player });
    new ResizeObserver(() => this.#draw()).observe(this.#canvas);
    byId("window").onchange = () => this.follow();
    byId("feature").onchange = () => {
      remember("feature", byId("feature").value);
      this.follow();
    };
    this.#canvas.onpointerdown = this.#canvas.onpointermove = (event) => this.#point(event);
    byId("save-plot").onclick = () => this.#savePicture();
    byId("save-series").onclick = () => this.#saveTable(this.#plot.feature);
    byId("save-curvature").onclick = () => this.#saveTable({ key: "", name: "curvature" });
    if (!recording.hasRate) {
      for (const option of [...byId("window").options].slice(0, -1)) option.text = `${option.value * player.fps} frames`;
    }
    this.#draw();
  }

  async listFeatures() {
    this.#features = await this.api.get("features");
    const options = (group) =>
      this.#features.filter((each) => each.group === group).map((each) => new Option(each.name, each.key));
    const groups = new Set(this.#features.map((each) => each.group));
    byId("feature").replaceChildren(...[...groups].map((label) => element("optgroup", { label }, ...options(label))));
    byId("feature").hidden = !this.#features.length;
    const isSpeed = (each) => ["speed", "midbody_speed"].includes(each.name);
    const first = this.#features.find((each) => each.key === asked.get("feature")) ?? this.#features.find(isSpeed);
    if (first) byId("feature").value = first.key;
    this.follow();
  }

  /** Plot this track afresh. */
  show(track) {
    this.#track = track;
    this.#wanted = "";
    if (track?.track !== this.#plot?.track) this.#plot = null;
    this.#draw();
    this.follow();
  }

  /** Move the cursor, and turn the page once the frame has left it. */
  follow() {
    this.#moveCursor();
    const track = this.#track;
    if (!track) return;
    const count = Math.min(Math.ceil(byId("window").value * this.player.fps), track.last - track.first + 1);
    const page = Math.floor((clamp(this.player.frame, track.first, track.last) - track.first) / count);
    const first = Math.min(track.first + page * count, track.last + 1 - count);
    const query = { track: track.track, first, count, feature: byId("feature").value };
    const isPointing = this.#isPointing && this.#plot; // the last page overlaps the one before, and must not turn under the pointer
    if (JSON.stringify(query) === this.#wanted || isPointing) return;
    this.#wanted = JSON.stringify(query);
    this.#load(query);
  }

  #load = latestOnly(async (query) => {
    const feature = this.#features.find((each) => each.key === query.feature);
    const [series, kymograph] = await Promise.all([feature && this.api.get("series", query), this.api.get("kymograph", query)]);
    this.#plot = this.#track?.track !== query.track ? null : { ...query, feature, series, kymograph, flipped: this.#track.flipped };
    this.#draw();
  });

  #draw() {
    const plot = this.#plot;
    drawChart(this.#canvas, plot, this.recording);
    this.#canvas.dataset.plotted = plot ? `${plot.track} ${plot.feature?.name}` : "";
    byId("no-chart").textContent = plot ? "" : this.#track ? "Reading…" : "Choose a track to plot its features and its bends.";
    byId("meaning").textContent = byId("meaning").title = plot?.feature?.meaning ?? "";
    Object.assign(byId("caution"), { textContent: plot?.series?.caution ?? "", hidden: !plot?.series?.caution });
    this.#canvas.dataset.frames = plot ? `${plot.first} ${plot.first + plot.count - 1}` : "";
    byId("save-plot").disabled = byId("save-curvature").disabled = !plot;
    byId("save-series").disabled = !plot?.feature;
    this.#width = this.#canvas.clientWidth - MARGIN.left - MARGIN.right;
    this.#moveCursor();
  }

  #width = 1;

  #moveCursor() {
    const plot = this.#plot;
    const share = plot && (this.player.frame - plot.first + 0.5) / plot.count;
    byId("cursor").hidden = !(share > 0 && share < 1);
    if (byId("cursor").hidden) return;
    byId("cursor").style.transform = `translateX(${MARGIN.left + share * this.#width}px)`;
    const index = Math.floor((this.player.frame - plot.first) / plot.series?.step);
    const values = new Set([plot.series?.low[index], plot.series?.high[index]].filter(Number.isFinite).map(shortNumber));
    byId("reading").textContent = values.size ? `${[...values].join(" to ")} ${plot.feature.unit}` : "";
    byId("reading").className = share > 0.85 ? "left" : "";
  }

  #point(event) {
    if (!this.#plot || event.buttons !== 1) return;
    const { first, count } = this.#plot;
    const frame = first + Math.floor(((event.offsetX - MARGIN.left) / this.#width) * count);
    this.#isPointing = true;
    this.player.seek(clamp(frame, first, first + count - 1));
    this.#isPointing = false;
  }

  #fileName(what) {
    return `${this.recording.name}_track_${this.#plot.track}_${what}`;
  }

  #saveTable(feature) {
    download(`${this.#fileName(feature.name)}.csv`, this.api.url("table", { track: this.#plot.track, feature: feature.key }));
  }

  async #savePicture() {
    const [top, name] = [TITLE_HEIGHT * devicePixelRatio, this.#plot.feature?.name ?? "curvature"];
    const picture = new OffscreenCanvas(this.#canvas.width, this.#canvas.height + top);
    const context = picture.getContext("2d");
    context.fillStyle = "#fff";
    context.fillRect(0, 0, picture.width, picture.height);
    context.drawImage(this.#canvas, 0, top);
    context.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(context, { fillStyle: "#1d2730", font: "bold 13px sans-serif" });
    context.fillText(`${this.recording.name}, track ${this.#plot.track}: ${name}`, MARGIN.left, TITLE_HEIGHT - 8);
    download(`${this.#fileName(name)}.png`, await picture.convertToBlob());
  }
}
