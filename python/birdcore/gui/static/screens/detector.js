// Step 3: choosing the moment, and training a detector for it.
import { get, post } from "../lib/api.js";
import { box, button, checkbox, fill, h, hint, text } from "../lib/dom.js";
import { allSaved } from "../lib/label_document.js";
import { notify, showCommand } from "../lib/notices.js";
import { birdName, chooseFile, freeName, scopeName, state, update, watch } from "../lib/state.js";
import { accuracyCard } from "../views/accuracy.js";
import { jobPanel } from "../views/job.js";
import { drawLabels, drawTriggers } from "../views/layers.js";
import { rectangle } from "../views/paint.js";
import { LANE, Sonogram, lookAt } from "../views/sonogram.js";

const UNTYPED = ["", "-", "?"],
  LATEST_S = 0.1; // after a syllable, a click still counts from its onset
const plan = { motif: null, targets: [], everySyllable: false }; // It outlasts a visit to the labels.

export function detectorScreen(signal) {
  const view = new Sonogram(signal, {
    classes: "sonogram low",
    extras: [button("Suggest a motif and moment", suggest)],
  });
  const [heading, guide, chosen] = [box("row"), hint(), box("row")];
  const name = h("input", { oninput: preview });
  const start = button("Train", () => train({}), { class: "primary" });
  const job = jobPanel("train", { title: "Training", signal, onEnd: trained });
  const accuracy = accuracyCard(signal, { train, reveal });
  let [rows, error, trainedScope] = [[], null, undefined];

  const motifHere = () => (plan.motif?.file === view.file ? plan.motif : null);
  const request = () => ({
    scope: state.scope,
    channel: state.channel,
    name: name.value,
    motif: plan.motif,
    targets: plan.targets,
    every_syllable: plan.everySyllable,
  });
  const newName = () => (name.value = freeName(birdName(), ".txt", state.listing.detectors));

  view.layers = [
    (context) => drawLabels(context, view, rows),
    (context) => {
      if (!motifHere()) return;
      const [left, right] = [view.x(plan.motif.from_s), view.x(plan.motif.to_s)];
      rectangle(context, "#e69f0028", left, LANE, right - left, view.height);
      for (const edge of [left, right])
        rectangle(context, "#e69f00", edge - 1, LANE, 2, view.height);
    },
    (context) =>
      drawTriggers(
        context,
        view,
        plan.targets.flatMap((target) =>
          momentsOf(target, motifHere(), rows).map((timeS) => ({ time_s: timeS, target })),
        ),
      ),
    (context) =>
      error?.file === view.file &&
      drawTriggers(context, view, [
        { ...error, target: `${error.kind}: ${error.target}`, outcome: "catch" },
      ]),
  ];
  view.tool = (press) => ({
    move: (timeS) => {
      const [fromS, toS] = [press.timeS, timeS]
        .sort((a, b) => a - b)
        .map((edgeS) => Math.floor(1000 * edgeS) / 1000);
      Object.assign(plan, {
        motif: { file: view.file, from_s: fromS, to_s: toS },
        targets: [],
        everySyllable: false,
      });
    },
    end: (timeS, hasMoved) => (hasMoved || pick(timeS), show()),
  });

  function pick(timeS) {
    const motif = motifHere();
    const isInMotif = motif && motif.from_s <= timeS && timeS <= motif.to_s;
    const row = rows.findLast(
      ([onsetS, offsetS, label]) =>
        onsetS <= timeS && timeS <= offsetS + LATEST_S && !UNTYPED.includes(label),
    );
    if (!isInMotif && !row)
      return notify(
        motif
          ? "Click inside the motif, or drag over another."
          : "Drag over one whole motif first.",
      );
    const target = isInMotif
      ? `${Math.round(1000 * (timeS - motif.from_s))}ms`
      : `${row[2]}+${Math.round(1000 * (timeS - row[0]))}ms`;
    const kept = isInMotif || !plan.motif ? plan.targets : [];
    Object.assign(plan, {
      motif: isInMotif ? motif : null,
      targets: [...new Set([...kept, target])],
      everySyllable: false,
    });
  }

  async function suggest() {
    guide.textContent = "Searching the recordings…";
    try {
      const {
        motif,
        targets,
        n_renditions: n,
      } = await post("suggest", { scope: state.scope, channel: state.channel, motif: plan.motif });
      Object.assign(plan, { motif, targets: targets.slice(0, 1), everySyllable: false });
      notify(
        `That motif was found ${n} times. Its clearest moment is marked. For a pitch experiment, click 20 ms or more into a flat, tonal part.`,
      );
      if (motif.file !== state.file) chooseFile(motif.file);
      else view.show(motif.from_s - 0.3, motif.to_s + 0.3);
    } finally {
      show();
    }
  }

  async function preview() {
    start.disabled = !(plan.targets.length || plan.everySyllable) || !name.value.trim();
    showCommand(
      start.disabled
        ? ""
        : (await post("train", { ...request(), preview: true }).catch(() => ({ command: "" })))
            .command,
    );
  }

  function show() {
    const drop = (change) =>
      button("×", () => (Object.assign(plan, change), show()), {
        class: "plain",
        "aria-label": "Remove",
      });
    fill(heading, h("h1", {}, `A detector for ${scopeName()}`), guide);
    guide.textContent =
      plan.targets.length || plan.everySyllable
        ? "Now train it."
        : plan.motif
          ? "Now click the moment at which it is to fire. For pitch, choose a flat, tonal part."
          : rows.length
            ? "Click the moment within a syllable, or drag over a motif."
            : "Drag over one whole motif.";
    fill(
      chosen,
      plan.motif &&
        text(
          "chip",
          `motif of ${(plan.motif.to_s - plan.motif.from_s).toFixed(2)} s`,
          drop({ motif: null, targets: [] }),
        ),
      plan.targets.map((target) =>
        text(
          "chip",
          h("strong", {}, target),
          drop({ targets: plan.targets.filter((one) => one !== target) }),
        ),
      ),
      rows.length > 0 &&
        checkbox(
          "Every syllable, for rules on sequence",
          plan.everySyllable,
          (isOn) => (
            Object.assign(plan, { everySyllable: isOn, motif: null, targets: [] }),
            show()
          ),
        ),
    );
    view.redraw();
    preview();
  }

  async function train(changes) {
    await allSaved();
    job.element.scrollIntoView({ block: "center" });
    trainedScope = changes.scope;
    await job.start("train", { ...request(), ...changes });
  }

  function reveal(moment) {
    lookAt(moment.file, moment.time_s);
    error = moment;
    moment.file === state.file ? open() : chooseFile(moment.file);
    heading.scrollIntoView();
  }

  async function trained(ended) {
    if (!state.listing.detectors.includes(ended.subject)) return;
    update({ detector: ended.subject });
    newName();
    accuracy.check(trainedScope);
  }

  async function open() {
    const file = state.file;
    rows = [];
    if (!(await view.open(file))) return;
    if (motifHere() && error?.file !== file)
      view.show(plan.motif.from_s - 0.3, plan.motif.to_s + 0.3);
    const labels = await get("labels", { file });
    if (file === view.file) rows = labels.rows;
    show();
  }

  watch(["file", "channel"], open, signal);
  watch(["scope"], () => (newName(), show()), signal);
  newName();
  show();
  open();
  name.setAttribute("aria-label", "Name of the detector");
  view.element.append(
    box("row part", chosen, box("row push", text("quiet", "Save as"), name, start)),
    job.element,
  );
  return [heading, view.element, accuracy.element];
}

/** Where a target lies in the recording in view. */
function momentsOf(target, motif, rows) {
  const [, label, number, unit] = target.match(/^(?:(.*)\+)?([\d.]+)(m?s)$/) ?? [];
  const offsetS = Number(number) / (unit === "ms" ? 1000 : 1);
  if (label === undefined) return motif ? [motif.from_s + offsetS] : [];
  return rows.filter((row) => row[2] === label).map((row) => row[0] + offsetS);
}
