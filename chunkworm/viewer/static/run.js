// Running the analysis from the page, and showing how far it has come.

import { element, reportFailure } from "./dom.js";

/** The Run button with its progress. `currentValues()` gives the parameters, or throws an Error that says why not. */
export function runControls(api, recording, currentValues) {
  const start = async () => api.post("run", { values: await currentValues() });
  return element("div", { className: "run" }, element("button", { id: "run", onclick: () => start().catch(reportFailure) }, "Run"));
}
