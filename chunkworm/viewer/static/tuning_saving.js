// Saving the values and the shapes, and saying whether the files hold what is shown.

import { download, element, reportFailure } from "./dom.js";
import { same } from "./tuning_draft.js";

export class Saving {
  #name = element("input", { id: "file-name", ariaLabel: "File name", spellcheck: false });
  #save = element("button", { id: "save", className: "primary" });
  #download = element("button", { id: "download", title: "Keep the files through the browser" }, "Download");
  #state = element("b", { id: "save-state", role: "status" });
  #details = element("p", { id: "saved-as", role: "status" });
  element = element("div", { className: "saving" }, this.#name, this.#save, this.#download, this.#state, this.#details);
  /** What the last try has led to: a `question`, a `failure`, or the commands. It holds until something changes. */
  #outcome = {};

  constructor(api, draft) {
    Object.assign(this, { api, draft });
    Object.assign(this.#name, { value: draft.opening.name, title: `It is saved beside the video, in ${draft.opening.folder}`, oninput: () => this.#show() });
    this.#save.onclick = (event) => event.detail < 2 && this.#send(); // a double click must not answer the question
    this.#download.onclick = () => this.#keep().catch(reportFailure);
    draft.listen(() => this.#show());
  }

  get #fileName() {
    return this.#name.value.trim();
  }

  get #request() {
    const { values, shapes } = this.draft;
    return { values, shapes, name: this.#fileName };
  }

  async #send() {
    const request = this.#request;
    const replace = Boolean(this.#outcome.question);
    let outcome;
    this.#save.disabled = true;
    try {
      const answer = await this.api.post("save", { ...request, replace, stamps: this.draft.stamps });
      if (answer.exists) {
        const verb = answer.names.length > 1 ? "exist, and may hold other work. Replace them" : "exists, and may hold other work. Replace it";
        outcome = { question: `${answer.names.join(" and ")} ${verb}?`, about: JSON.stringify(request) };
      } else {
        this.draft.noteSaved(request.name, request, answer);
        outcome = { ...answer, about: JSON.stringify({ ...request, values: answer.values }) };
      }
    } catch (error) {
      outcome = { failure: error.message, about: JSON.stringify(request) };
    }
    this.#outcome = outcome;
    this.#save.disabled = false;
    this.#show();
  }

  async #keep() {
    const { text, drawn } = await this.api.post("parameters", this.#request);
    for (const [name, content] of [[this.#fileName, text], ...Object.entries(drawn)]) {
      download(name, new Blob([content], { type: "application/json" }));
    }
  }

  #show() {
    const { draft } = this;
    if (this.#outcome.about !== JSON.stringify(this.#request)) this.#outcome = {};
    const { question, failure, command } = this.#outcome;
    const saved = draft.savedValues[this.#fileName];
    const isSaved = Boolean(saved) && same(saved, draft.values) && !draft.hasNewShapes;
    this.#state.textContent = isSaved ? "Saved" : saved ? "Changed since saved" : "Not saved";
    this.#state.className = isSaved ? "" : "fault";
    const fault = question ?? failure ?? (draft.isKept ? "" : "This browser keeps no draft, so save before you leave.");
    this.#details.className = fault ? "fault" : "muted";
    this.#details.replaceChildren(...(fault ? [fault] : command ? ["Press Run, or use: ", element("code", {}, command)] : []));
    this.#save.textContent = question ? "Replace" : "Save";
  }
}
