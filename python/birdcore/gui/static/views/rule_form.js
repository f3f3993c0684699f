// One rule of an experiment: which renditions get feedback, and which feedback.
import { box, button, checkbox, field, fill, h, hint, select } from "../lib/dom.js";
import { inputsFor } from "./inputs.js";

const ACTIONS = [
  ["noise", "Noise"],
  ["ttl", "TTL from the box"],
  ["pulse", "Pulse on an output"],
];
const THRESHOLDS = ["above_hz", "below_hz", "above_percentile", "below_percentile"];
const IN_FORM = [
  "_origin",
  "name",
  "target",
  "sequence",
  "pitch",
  "catch_fraction",
  "actions",
  "noise",
  "pin",
  "pulse_channel",
  "pulse_width_s",
  "pulse_train",
];

/** A rule's pitch condition, if the form can show it: its side, kind of threshold, and number. */
export function thresholdOf(rule) {
  const keys = THRESHOLDS.filter((key) => rule.pitch?.[key] !== undefined);
  if (keys.length !== 1) return { side: keys.length ? "file" : "any" };
  const [side, unit] = keys[0].split("_");
  return {
    side,
    kind: unit === "hz" ? "hz" : rule.pitch.history === "day" ? "day" : "running",
    key: keys[0],
    value: rule.pitch[keys[0]],
  };
}

export function setThreshold(document, rule, { side, kind, value }) {
  for (const key of THRESHOLDS) document.set(rule, `pitch.${key}`, undefined);
  if (kind === "day" || rule.pitch?.history === "day")
    document.set(rule, "pitch.history", kind === "day" && side !== "any" ? "day" : undefined);
  if (side !== "any")
    document.set(rule, `pitch.${side}_${kind === "hz" ? "hz" : "percentile"}`, value);
}

/** `chart` is the picture of this rule's pitches; `remove` deletes the rule. */
export function ruleForm(document, rule, { title, targets, chart, remove }) {
  const element = box("stack part");
  const inputs = inputsFor(document, rule);

  function pitchFields() {
    const own = thresholdOf(rule);
    const change = (changes) => {
      const next = { kind: "running", value: 50, ...own, ...changes };
      if ((next.kind === "hz") !== (own.kind === "hz")) next.value = chart.convert(own, next.kind);
      setThreshold(document, rule, next);
      show();
    };
    if (own.side === "file")
      return hint("Its pitch condition has several thresholds; edit those in the file.");
    const value =
      own.key &&
      inputs.number(own.kind === "hz" ? "Threshold (Hz)" : "Percentile", `pitch.${own.key}`, "", {
        after: chart.redraw,
      });
    chart.onDrag = (number) => (value.querySelector("input").value = number);
    return box(
      "row fields",
      field(
        "Feedback on",
        select(
          [
            ["any", "every rendition"],
            ["below", "low pitch (drives it up)"],
            ["above", "high pitch (drives it down)"],
          ],
          own.side,
          (side) => change({ side }),
        ),
      ),
      own.key && [
        field(
          "Threshold",
          select(
            [
              ["running", "follows the bird"],
              ["day", "is set from the day before"],
              ["hz", "is fixed"],
            ],
            own.kind,
            (kind) => change({ kind }),
          ),
        ),
        value,
      ],
    );
  }

  function actionFields() {
    const actions = [rule.actions ?? []].flat();
    const toggle = ([action, name]) =>
      checkbox(name, actions.includes(action), (isOn) => {
        document.set(
          rule,
          "actions",
          isOn ? [...actions, action] : actions.filter((one) => one !== action),
        );
        if (!rule.actions.some((one) => one === "ttl" || one === "pulse"))
          document.set(rule, "pulse_train", undefined);
        show();
      });
    const ms = { scale: 1000 };
    return [
      box(
        "row",
        ACTIONS.map(toggle),
        actions.length === 0 && hint("With none it only measures, as on a baseline day."),
      ),
      box(
        "row fields",
        inputs.number("Catch trials (%)", "catch_fraction", 0, { scale: 100 }),
        actions.includes("noise") && [
          inputs.number("Noise (ms)", "noise.duration_s", 50, ms),
          inputs.number("Noise level (dB)", "noise.level_db", -20),
        ],
        actions.includes("ttl") && inputs.number("Pin", "pin", "7 + input"),
        actions.includes("pulse") && inputs.number("Pulse output", "pulse_channel", "as input"),
        (actions.includes("ttl") || actions.includes("pulse")) && [
          inputs.number("Width (ms)", "pulse_width_s", 1, ms),
          inputs.number("Train rate (Hz)", "pulse_train.rate_hz", "no train"),
          inputs.number("Pulses", "pulse_train.n_pulses", ""),
        ],
      ),
    ];
  }

  function show() {
    const others = [
      ...Object.keys(rule).filter((key) => !IN_FORM.includes(key)),
      ...[rule.actions ?? []].flat().filter((one) => !ACTIONS.some(([action]) => action === one)),
    ];
    const hasTarget = rule.target !== undefined;
    fill(
      element,
      box("row", h("h2", {}, title), button("Remove rule", remove, { class: "plain push" })),
      hasTarget &&
        box(
          "row fields",
          field(
            "Target",
            select(
              targets,
              rule.target,
              (target) => (document.set(rule, "target", target), chart.measure()),
            ),
          ),
          inputs.text("Only in the sequence", "sequence", "such as a b+ c"),
          inputs.number("Lowest pitch (Hz)", "pitch.min_hz", "any"),
          inputs.number("Highest (Hz)", "pitch.max_hz", "any"),
        ),
      hasTarget && pitchFields(),
      actionFields(),
      others.length > 0 &&
        hint(`The file also sets: ${[...new Set(others)].join(", ")}. Those are kept.`),
    );
    chart.redraw();
  }
  show();
  return element;
}
