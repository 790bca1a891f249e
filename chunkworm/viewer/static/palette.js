// Okabe and Ito's colours, which colour-blind people can tell apart. A dash or a word always says the same.

export const SKELETONS = {
  good: { title: "Good", colour: "#56b4e9", dash: [], line: "solid" },
  recovered: { title: "Recovered", colour: "#f0e442", dash: [7, 4], line: "dashed" },
  rejected: { title: "Rejected", colour: "#ff7a29", dash: [3, 2], width: 3, line: "dotted" },
  doubtful: { title: "Depends on its track", colour: "#f0e442", dash: [7, 4], line: "dashed" },
  missing: { title: "No skeleton", colour: "#9aa5ae" },
};

// By worm_label. 4 is a mark of old versions of Tierpsy.
const LABELS = [
  { title: "", colour: "#66737f" },
  { title: "worm", colour: "#007f5c" },
  { title: "cluster", colour: "#ad5888" },
  { title: "bad", colour: "#c75300" },
  { title: "good skeleton", colour: "#0072b2" },
];
export const labelStyle = (label) => LABELS[label] ?? LABELS[0];

export const CHOSEN = "#e69f00";
export const TRAIL = "#9a7fc9";
export const LAWN = "#00b887";
export const WELL = "#7f93a5";
export const BAD_WELL = "#d55e00";
export const PLACE = "#c75300";
export const FLIPPED = "#ad5888";
export const STIMULUS = "#56b4e9";
export const STATES = { roaming: "#009e73", dwelling: "#f0c000", quiescent: "#3c4853" };
export const PLOT_LINE = "#0072b2";

/** From blue at −1 through white to orange at 1. */
export function diverging(value) {
  const end = value < 0 ? [0, 90, 160] : [200, 85, 0];
  const share = Math.min(1, Math.abs(value));
  return end.map((level) => Math.round(250 + (level - 250) * share));
}
