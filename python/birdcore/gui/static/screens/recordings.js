// Step 1: looking and listening.
import { get, report } from "../lib/api.js";
import { box, checkbox, count, fill, h, hint, select, table } from "../lib/dom.js";
import { showCommand, word } from "../lib/notices.js";
import { recordings, scopeName, state, update, watch } from "../lib/state.js";
import { drawLabels, drawPitch, drawTriggers } from "../views/layers.js";
import { outcomeKey } from "../views/paint.js";
import { Sonogram } from "../views/sonogram.js";

const LONGEST_TRACKED_S = 15,
  LONGEST_DETECTED_S = 110,
  MOST_ROWS = 200;
const shown = { labels: true, pitch: false, triggers: true };

export function recordingsScreen(signal) {
  const found = { labels: [], pitch: [], triggers: [], feedback: [] };
  const toggle = (name, key) =>
    checkbox(name, shown[key], (isOn) => ((shown[key] = isOn), measure()));
  const detectors = select(state.listing.detectors, state.detector, (detector) =>
    update({ detector }),
  );
  detectors.setAttribute("aria-label", "Detector whose triggers are shown");
  const extras = [
    toggle("Labels", "labels"),
    toggle("Pitch", "pitch"),
    state.detector && [toggle("Triggers of", "triggers"), detectors],
  ];
  const view = new Sonogram(signal, { extras });
  const [heading, caveat, below] = [box("row"), hint(), box("stack")];
  view.layers = [
    (context) => shown.labels && drawLabels(context, view, found.labels),
    (context) => drawPitch(context, view, found.pitch),
    (context) =>
      drawTriggers(context, view, found.feedback.length ? found.feedback : found.triggers),
  ];
  view.onView = measure;

  let nMeasurements = 0;
  async function measure() {
    if (!view.about) return;
    const [number, spanS] = [++nMeasurements, view.toS - view.fromS];
    const query = { file: view.file, channel: view.channel, from_s: view.fromS, to_s: view.toS };
    const hasTriggers = shown.triggers && state.detector && !found.feedback.length;
    const [pitch, triggers] = await Promise.all([
      shown.pitch && spanS < LONGEST_TRACKED_S ? get("pitch", query) : [],
      hasTriggers && spanS < LONGEST_DETECTED_S
        ? get("triggers", { ...query, detector: state.detector })
        : [],
    ]);
    if (number !== nMeasurements) return;
    Object.assign(found, { pitch, triggers });
    const hidden = [
      shown.pitch && spanS >= LONGEST_TRACKED_S && "pitch",
      hasTriggers && spanS >= LONGEST_DETECTED_S && "triggers",
    ].filter(Boolean);
    caveat.textContent = hidden.length
      ? `Zoom in to see the ${hidden.join(" and ")}.`
      : "Drag to pan, and use the wheel to zoom.";
    showCommand(
      `birdcore ${hasTriggers ? `detect ${word(state.detector)}` : "pitch"} ${word(view.file)}`,
    );
    view.redraw();
  }

  async function open() {
    const file = state.file;
    Object.assign(found, { labels: [], pitch: [], triggers: [], feedback: [] });
    fill(below);
    if (!(await view.open(file))) return;
    const [labels, feedback] = await Promise.all([
      get("labels", { file }).catch((error) => report(error)),
      get("feedback", { file }),
    ]);
    if (file !== view.file) return;
    Object.assign(found, { labels: labels?.rows ?? [], feedback });
    if (feedback.length)
      found.labels = found.labels.filter((row) => !feedback.some((one) => one.target === row[2]));
    fill(below, feedback.length > 0 ? feedbackCard(feedback) : nextStep());
    view.redraw();
  }

  function summarise() {
    const all = recordings();
    const nDays = new Set(all.map((one) => one.time.slice(0, 10)).filter(Boolean)).size;
    const facts = [
      count(all.length, "recording"),
      nDays && count(nDays, "day"),
      `${all.filter((one) => one.isLabelled).length} labelled`,
    ];
    fill(heading, h("h1", {}, scopeName()), hint(facts.filter(Boolean).join(" · ")));
  }

  watch(["file", "channel"], open, signal);
  watch(["detector"], measure, signal);
  watch(["scope", "listing"], summarise, signal);
  summarise();
  open();
  const leftOut = state.listing.left_out;
  return [
    heading,
    view.element,
    caveat,
    below,
    leftOut.length > 0 &&
      box(
        "notice alert",
        `Left out: ${leftOut.slice(0, 3).join("; ")}${leftOut[3] ? `; and ${leftOut.length - 3} more` : ""}.`,
      ),
  ];
}

function nextStep() {
  const way = (title, words, link, href) =>
    box("card", h("h2", {}, title), hint(words), h("a", { href }, link));
  return box(
    "columns",
    way(
      "The song has one fixed motif",
      "As a zebra finch's does. You need no labels: show birdcore one motif, and it finds the rest.",
      "Train a detector →",
      "#detector",
    ),
    way(
      "The order of syllables varies",
      "As a Bengalese finch's does. Choose one bird on the left, and have its syllables named first.",
      "Label the syllables →",
      "#labels",
    ),
  );
}

function feedbackCard(events) {
  const rows = events
    .slice(0, MOST_ROWS)
    .map((one) => [
      one.target,
      `${one.time_s.toFixed(3)} s`,
      one.pitch_hz?.toFixed(1) ?? "–",
      one.outcome,
      one.reason,
    ]);
  return box(
    "card",
    box("row", h("h2", {}, "What the rig did"), box("row push", outcomeKey())),
    box("scroll", table(["Target", "Time", "Pitch (Hz)", "Outcome", "Reason"], rows)),
    events.length > MOST_ROWS &&
      hint(`The first ${MOST_ROWS} of ${events.length}; events.csv has them all.`),
  );
}
