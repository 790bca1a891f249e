// The tracks as the server has them, and the edits that change them. Nothing is shown as done before it is saved.

import { NoAnswer } from "./api.js";
import { byId, counted, reportFailure, toast } from "./dom.js";
import { asRows } from "./rows.js";

const POLL_MS = 2000;
const RETRY_MS = [200, 600];
const UNKNOWN = "The viewer did not answer, so that edit may or may not be saved. Repeating it does no harm.";

export class Edits {
  state = null;
  tracks = new Map();
  #queue = Promise.resolve();
  #surprises = 0;
  #successor;
  #unanswered = null;

  /** `onChange(changed, before)` hears of every new state, with the tracks that an edit of this tab has given frames to. */
  constructor(api, onChange) {
    Object.assign(this, { api, onChange });
    byId("write").onclick = () => this.#inTurn(() => this.#write());
  }

  async start() {
    this.#accept(await this.api.get("state"));
    if (this.state.hasStrayJournal) toast("Edits made before this recording was analysed again are not used.", true);
    const poll = () => this.#poll().catch(() => {}).then(() => setTimeout(poll, POLL_MS));
    poll();
  }

  make(edit) {
    const surprises = this.#surprises;
    return this.#inTurn(async () => {
      const isRepeated = JSON.stringify(edit) === this.#unanswered?.wish;
      if (surprises !== this.#surprises) throw new Error("These tracks were just changed in another tab. Look again, and repeat it.");
      const track = this.tracks.has(edit.track) ? edit.track : this.#successor; // a key pressed during a split
      const body = isRepeated ? this.#unanswered.body : { revision: this.state.revision, ...edit, track, request: crypto.randomUUID() };
      this.#unanswered = null;
      const answer = await this.#send(body).catch((error) => {
        if (!(error instanceof NoAnswer)) throw error;
        this.#unanswered = { wish: JSON.stringify(edit), body };
        throw new Error(UNKNOWN);
      });
      this.#successor = answer.changed?.at(-1) ?? track;
      if (answer.refusal && answer.state.revision !== this.state.revision) this.#surprises += 1;
      this.#accept(answer.state, answer.changed);
      toast(answer.refusal ?? answer.text, Boolean(answer.refusal));
    });
  }

  // The server knows a request by its name, and so makes the edit once however often it is sent.
  async #send(body, [pause, ...later] = RETRY_MS) {
    try {
      return await this.api.post("edit", body);
    } catch (error) {
      if (!(error instanceof NoAnswer && pause)) throw error;
      await new Promise((resolve) => setTimeout(resolve, pause));
      return this.#send(body, later);
    }
  }

  // One at a time, so that each edit names the revision that the one before has made.
  #inTurn(work) {
    return (this.#queue = this.#queue.then(work).catch(reportFailure));
  }

  // Not in turn, since the server may take long over labels that another program has saved.
  async #poll() {
    if (document.hidden) return;
    const [unanswered, known] = [this.#unanswered, this.state];
    const { made, ...status } = await this.api.get("status", unanswered ? { request: unanswered.body.request } : {});
    await this.#inTurn(async () => {
      if (known !== this.state || Object.keys(status).every((key) => status[key] === known[key])) return;
      const state = await this.api.get("state");
      if (state.revision !== known.revision) this.#surprises += 1;
      this.#accept(state);
      if (made && unanswered === this.#unanswered) {
        this.#unanswered = null;
        toast(`That edit was saved: ${made}`, true);
      }
    });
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
    const before = this.state;
    this.state = state;
    this.tracks = new Map(asRows(state.tracks).map((track) => [track.track, Object.assign(track, { flipped: [] })]));
    for (const [track, ...stretch] of state.flipped) this.tracks.get(track).flipped.push(stretch);
    const saved = state.editCount ? `${counted(state.editCount, "edit")} saved` : "";
    byId("saved").textContent = state.obstacle || saved;
    byId("write").hidden = !state.unwritten || Boolean(state.obstacle);
    for (const name of ["undo", "redo"]) Object.assign(byId(name), { disabled: !state[name], title: state[name] });
    this.onChange(changed, before);
  }
}
