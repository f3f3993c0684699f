// Step 4: the experiment file, as a form.
import { get, report } from "../lib/api.js";
import { box, button, checkbox, emptyState, field, fill, h, select, text } from "../lib/dom.js";
import { readDraft } from "../lib/drafts.js";
import { ExperimentDocument } from "../lib/experiment_document.js";
import { shortcuts } from "../lib/keys.js";
import { dismiss, notify, showCommand, word } from "../lib/notices.js";
import { baseName, freeName, join, parent, refresh, state, update } from "../lib/state.js";
import { hardwareCard } from "../views/hardware.js";
import { inputsFor } from "../views/inputs.js";
import { ruleForm } from "../views/rule_form.js";
import { thresholdChart } from "../views/threshold.js";

const stemOf = (file) => baseName(file).replace(/\.\w+$/, "");
const newFile = () => freeName("experiment", ".toml", state.listing.experiments);
const newRule = (target) => ({
  target,
  pitch: { below_percentile: 70 },
  catch_fraction: 0.1,
  actions: ["noise"],
});
const targetsOf = async (file) =>
  (await get("detector", { file }).catch(() => ({ targets: [] }))).targets;

/** The experiment names its detectors relative to itself. */
const relative = (file, from) => {
  const [own, other] = [file.split("/"), from.split("/").slice(0, -1)];
  while (other.length && own[0] === other[0]) (own.shift(), other.shift());
  return [...other.map(() => ".."), ...own].join("/");
};
const resolved = (name, from) =>
  state.listing.detectors.find((file) => relative(file, from) === name) ?? join(parent(from), name);

async function newBird(file, channel) {
  const [target] = await targetsOf(state.detector);
  const name =
    stemOf(state.detector)
      .replace(/[^\p{L}\p{N}_-]+/gu, "_")
      .slice(0, 50)
      .replace(/^-|-$/g, "_") + (channel ? `-${channel + 1}` : "");
  return { name, channel, detector: relative(state.detector, file), rule: [newRule(target)] };
}

export function experimentScreen(signal) {
  if (!state.detector && !state.experiment) {
    return [
      emptyState(
        "An experiment needs a detector",
        "It says which renditions of the detector's target get feedback.",
        h("a", { href: "#detector" }, "Train one first →"),
      ),
    ];
  }
  const [heading, form, status] = [box("row"), box("stack"), text("quiet")];
  let document;

  async function open(file) {
    try {
      document = file
        ? await ExperimentDocument.open(file)
        : new ExperimentDocument(
            readDraft(newFile()) ?? {
              file: newFile(),
              values: { bird: [await newBird(newFile(), 0)] },
            },
          );
    } catch (error) {
      showHeading(file);
      return fill(form, box("notice alert", `${error.message}. Mend it in a text editor.`));
    }
    await show();
  }

  async function save(how = () => document.save()) {
    try {
      await how();
    } catch (error) {
      if (error.status !== 409) throw error;
      const copy = freeName(document.file.replace(/\.toml$/i, ""), ".toml", [
        ...state.listing.experiments,
        document.file,
      ]);
      const reload = async () => (document.discard(), await refresh(), open(document.file));
      return notify(error.message, {
        alert: true,
        key: "error",
        actions: {
          [`Save mine as ${baseName(copy)}`]: () => save(() => document.saveAs(copy)),
          "Drop mine": reload,
        },
      });
    }
    dismiss("error");
    await refresh();
    update({ experiment: document.file });
    await show();
  }

  function showHeading(file) {
    const files = select(
      [...state.listing.experiments, ...(state.detector ? [[null, "a new experiment…"]] : [])],
      file,
      (chosen) => (chosen && update({ experiment: chosen }), open(chosen)),
    );
    files.setAttribute("aria-label", "Experiment file");
    const run = async () => (await save(), document.isUnsaved || (location.hash = "live"));
    fill(
      heading,
      h("h1", {}, "Experiment"),
      files,
      document?.file === file && [
        status,
        box(
          "row push",
          button("Save", () => save(), { key: "Ctrl+S" }),
          button("Save and go live →", run, { class: "primary" }),
        ),
      ],
    );
  }

  async function birdCard(bird, birdIndex) {
    const inputs = inputsFor(document, bird);
    const detectors = state.listing.detectors.map((file) => relative(file, document.file));
    const targets = [
      ...(bird.detector ? await targetsOf(resolved(bird.detector, document.file)) : []),
      ...(bird.onsets ? ["onset"] : []),
    ];
    const change = (edit) => (edit(), document.touch(), show());
    const swap = async (detector) => {
      const known = await targetsOf(resolved(detector, document.file));
      for (const rule of bird.rule ?? [])
        if (rule.target && rule.target !== "onset" && !known.includes(rule.target))
          rule.target = known[0];
      await change(() => (bird.detector = detector));
    };
    const rules = (bird.rule ?? []).map((rule, index) => {
      const chart =
        rule.target && rule.target !== "onset"
          ? thresholdChart(document, [birdIndex, index], signal)
          : { redraw() {}, measure() {}, convert: () => 50 };
      const remove = () => change(() => bird.rule.splice(index, 1));
      return box(
        "columns wide-left",
        ruleForm(document, rule, {
          title: `Rule ${rule.name ?? index + 1}`,
          targets,
          chart,
          remove,
        }),
        chart.element,
      );
    });
    return box(
      "card",
      box(
        "row fields",
        inputs.text("Bird", "name", "its name"),
        field("Detector", select(detectors, bird.detector, swap)),
        inputs.number("Microphone input", "channel", 0),
        inputs.number("Speaker output", "speaker_channel", "the same"),
        checkbox("Retrain as the song changes", bird.adapt === true, (isOn) =>
          document.set(bird, "adapt", isOn || undefined),
        ),
        box(
          "row push",
          targets.length > 0 &&
            button("Add a rule", () => change(() => (bird.rule ??= []).push(newRule(targets[0]))), {
              class: "plain",
            }),
          document.values.bird.length > 1 &&
            button("Remove bird", () => change(() => document.values.bird.splice(birdIndex, 1)), {
              class: "plain",
            }),
        ),
      ),
      rules,
    );
  }

  async function show() {
    const birds = document.values.bird;
    document.onChange = () => {
      const isNew = document.isUnsaved || !document.version;
      Object.assign(status, {
        textContent: isNew ? "Not saved yet" : "Saved",
        className: isNew ? "bad" : "good",
      });
    };
    document.onChange();
    showHeading(document.file);
    showCommand(`birdcore live ${word(document.file)} -o run`);
    if (!Array.isArray(birds) || birds.some((bird) => !Array.isArray(bird.rule ?? []))) {
      return fill(
        form,
        box(
          "notice alert",
          "The form needs each bird under [[bird]], and each rule under [[bird.rule]].",
        ),
      );
    }
    const addBird = async () => (
      birds.push(
        await newBird(document.file, 1 + Math.max(...birds.map((bird) => bird.channel ?? 0))),
      ),
      document.touch(),
      show()
    );
    fill(
      form,
      await Promise.all(birds.map(birdCard)),
      hardwareCard(document),
      box(
        "row",
        state.detector && button("Add a bird", addBird),
        text(
          "quiet",
          "Blocks, sounds and warnings are set in the file itself. A running rig takes up each save.",
        ),
      ),
      document.text &&
        h("details", {}, h("summary", {}, "The file as saved"), h("pre", {}, document.text)),
    );
  }

  shortcuts([["Ctrl+S", "Save the experiment", () => save().catch(report)]], signal);
  open(state.experiment);
  return [heading, form];
}
