// The tracks as the server has them, and the edits that change them. Nothing is shown as done before it is saved.

import { byId, counted, reportFailure, toast } from "./dom.js";

const POLL_MS = 2000;

export class Edits {
  state = null;
  tracks = new Map();
  #queue = Promise.resolve();
  #surprises = 0;
  #successor;

  /** `onChange(changed)` hears of every new state, with the tracks that an edit of this tab has given frames to. */
  constructor(api, onChange) {
    Object.assign(this, { api, onChange });
    byId("write").onclick = () => this.#inTurn(() => this.#write());
  }

  async start() {
    this.#accept(await this.api.get("state"));
    if (this.state.hasStrayJournal) toast("Edits made before this recording was analysed again are not used.", true);
    const poll = () => this.#inTurn(() => this.#catchUp()).then(() => setTimeout(poll, POLL_MS));
    setTimeout(poll, POLL_MS);
  }

  make(edit) {
    const surprises = this.#surprises;
    return this.#inTurn(async () => {
      if (surprises !== this.#surprises) throw new Error("These tracks were just changed in another tab. Look again, and repeat it.");
      const track = this.tracks.has(edit.track) ? edit.track : this.#successor; // a key pressed during a split
      const answer = await this.api.post("edit", { revision: this.state.revision, ...edit, track });
      this.#successor = answer.changed?.at(-1) ?? track;
      if (answer.refusal && answer.state.revision !== this.state.revision) this.#surprises += 1;
      this.#accept(answer.state, answer.changed);
      toast(answer.refusal ?? answer.text, Boolean(answer.refusal));
    });
  }

  // One at a time, so that each edit names the revision that the one before has made.
  #inTurn(work) {
    return (this.#queue = this.#queue.then(work).catch(reportFailure));
  }

  async #catchUp() {
    const status = document.hidden ? null : await this.api.get("status").catch(() => null);
    if (!status || (status.revision === this.state.revision && status.unwritten === this.state.unwritten)) return;
    const state = await this.api.get("state");
    if (state.revision !== this.state.revision) this.#surprises += 1;
    this.#accept(state);
  }

  async #write() {
    Object.assign(byId("write"), { disabled: true, textContent: "Writing…" });
    try {
      const { state, warnings } = await this.api.post("write");
      this.#accept(state);
      toast(warnings.join(" ") || "The result files are up to date", warnings.length > 0);
    } finally {
      Object.assign(byId("write"), { disabled: false, textContent: "Write to files" });
    }
  }

  #accept(state, changed = []) {
    const columns = Object.entries(state.tracks);
    const row = (index) => Object.fromEntries(columns.map(([name, values]) => [name, values[index]]));
    this.state = state;
    this.tracks = new Map(state.tracks.track.map((number, index) => [number, row(index)]));
    const saved = state.editCount ? `${counted(state.editCount, "edit")} saved` : "";
    byId("saved").textContent = state.obstacle || saved;
    byId("write").hidden = !state.unwritten || Boolean(state.obstacle);
    for (const name of ["undo", "redo"]) Object.assign(byId(name), { disabled: !state[name], title: state[name] });
    this.onChange(changed);
  }
}
