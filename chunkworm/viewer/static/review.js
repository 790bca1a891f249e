// The main view: a recording with what was found in it.

import { asked, askedNumber, remember } from "./address.js";
import { addTemplate, byId, element, setNotice, toast } from "./dom.js";
import { drawLawn, drawPath, drawPicture, drawWell, drawWorms } from "./drawing.js";
import { Inspector } from "./inspector.js";
import { onKeys } from "./keys.js";
import { CHOSEN } from "./palette.js";
import { Player } from "./player.js";
import { Viewport, addLayerToggles, addLegend } from "./viewport.js";
import { connectTransport, movingKeys, showPlace } from "./transport.js";

const PICTURES = { masked: "Masked", video: "Unmasked", full: "Unmasked" };

export class Review {
  #loaded = null;
  #revealed = null;

  constructor(api, recording) {
    addTemplate("screen");
    const { pictures, hasResults, lawn, wells } = recording;
    this.recording = recording;
    this.picture = pictures.includes(asked.get("picture")) ? asked.get("picture") : (pictures[0] ?? "none");
    this.layers = {
      ...(hasResults && { skeletons: true, contours: false, boxes: true, paths: true }),
      ...(lawn.length && { lawn: true }),
      ...(wells.length && { wells: true }),
      ...(hasResults && { plots: true }),
    };
    this.player = new Player(recording, {
      load: (frame, exact) => {
        const { paths: trails = false, contours = false } = this.layers;
        return api.frame({ frame, exact, picture: this.picture, trails, contours });
      },
      show: (loaded) => this.#show(loaded),
      onMove: () => {
        showPlace(this.player, recording);
        this.inspector?.plots.follow();
      },
    });
    const paint = (context, view) => this.#paint(context, view);
    this.viewport = new Viewport(recording.extent, paint, (worm, point) => this.inspector?.click(worm, point));
    this.inspector = hasResults ? new Inspector(api, recording, this.player, () => this.#draw()) : null;
    if (hasResults) addLegend("Good", "Recovered", "Rejected", "No skeleton", "Head");
    this.#addPictureChoice();
    addLayerToggles(this.layers, () => {
      if (hasResults) byId("plots").hidden = !this.layers.plots;
      this.player.refresh();
    });
    connectTransport(this.player);
    onKeys({ ...movingKeys(this.player, this.viewport), play: () => this.player.toggle() });
    this.player.seek(askedNumber("frame") ?? 0);
    this.inspector?.start();
    if (recording.warnings.length) toast(recording.warnings.join(" "), true);
  }

  #addPictureChoice() {
    const buttons = this.recording.pictures.map((picture) => {
      const onclick = (event) => {
        for (const button of buttons) button.ariaPressed = button === event.target;
        remember("picture", (this.picture = picture));
        this.player.refresh();
      };
      return element("button", { onclick, ariaPressed: picture === this.picture }, PICTURES[picture]);
    });
    if (buttons.length) byId("toolbar").prepend(element("span", { className: "group" }, ...buttons));
  }

  #show(loaded) {
    this.#loaded?.image?.close();
    this.#loaded = loaded;
    this.#draw();
    byId("stage").dataset.frame = loaded.frame;
  }

  #draw() {
    this.viewport.worms = this.#loaded && this.inspector ? this.inspector.shown(this.#loaded) : [];
    byId("stage").dataset.worms = this.viewport.worms.length;
    const chosen = this.inspector?.marked;
    const worm = this.viewport.worms.find((each) => each.track === chosen);
    if (worm && chosen !== this.#revealed) this.viewport.reveal(worm.centre);
    if (worm) this.#revealed = chosen;
    this.viewport.draw();
    this.inspector?.closeUp.draw(this.#loaded, this.inspector.markedTrack, this.layers);
    setNotice(...this.#notice());
  }

  #notice() {
    const { hasResults, command, fullInterval } = this.recording;
    if (!hasResults) {
      const run = element("code", {}, command);
      return ["No results were found. If they are in another folder, open that. To make them: ", run];
    }
    if (this.picture === "full") return [`Without the raw video, there is one unmasked picture every ${fullInterval} frames.`];
    return this.picture === "none" ? ["There is no video for these results, so only the worms are drawn."] : [];
  }

  #paint(context, view) {
    const { layers, inspector, recording } = this;
    drawPicture(context, view, this.#loaded?.image, recording.extent);
    if (layers.lawn) drawLawn(context, view, recording.lawn);
    for (const well of layers.wells ? recording.wells : []) {
      drawWell(context, view, well, inspector?.isBad(well), well === inspector?.well);
    }
    if (layers.paths) drawPath(context, view, inspector.path, CHOSEN, 1.5);
    drawWorms(context, view, this.viewport.worms, layers, inspector?.marked ?? null);
  }
}
