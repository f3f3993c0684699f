// How well a detector does: its figures, the stress test, and each error.
import { get } from "../lib/api.js";
import {
  box,
  button,
  checkbox,
  count,
  fill,
  h,
  hint,
  percent,
  select,
  table,
  text,
} from "../lib/dom.js";
import {
  baseName,
  chooseFile,
  scopeChoices,
  scopeName,
  state,
  update,
  watch,
} from "../lib/state.js";
import { jobPanel } from "./job.js";
import { play } from "./player.js";
import { lookAt } from "./sonogram.js";

const MOST_ERRORS = 200,
  POOR = 0.9;
const overruled = new Set(); // errors at which the detector was right
const keyOf = (one) => JSON.stringify([state.detector, one]);

/** `actions` has train(changes to the screen's own request), and reveal(a moment). */
export function accuracyCard(signal, actions) {
  const [element, body] = [box("card"), box("stack")];
  const job = jobPanel("check", {
    title: "Checking",
    signal,
    onEnd: () => show().then(() => element.scrollIntoView({ behavior: "smooth" })),
  });
  let scope = state.scope;
  const check = (on = scope) =>
    job.start("check", { detector: state.detector, scope: on, channel: state.channel });

  async function show() {
    element.hidden = !state.detector;
    if (!state.detector) return;
    const detectors = select(state.listing.detectors, state.detector, (detector) =>
      update({ detector }),
    );
    const folders = select(scopeChoices(), scope, (chosen) => (scope = chosen));
    detectors.setAttribute("aria-label", "Detector");
    folders.setAttribute("aria-label", "Recordings to check on");
    fill(
      element,
      box(
        "row",
        h("h2", {}, "Accuracy of"),
        detectors,
        text("quiet", "on"),
        folders,
        button("Check", () => check()),
        h("a", { href: "#experiment", class: "push" }, "Use it in an experiment →"),
      ),
      job.element,
      body,
    );
    const file = state.detector;
    const about = await get("detector", { file });
    if (file !== state.detector) return;
    const heldOut = about.targets.map(
      (target, n) =>
        about.held_out[n] && h("p", {}, h("strong", {}, target), `: ${about.held_out[n]}.`),
    );
    fill(
      body,
      heldOut,
      about.check
        ? results(about, actions)
        : hint(
            "Check it to see each error, and how it does under calls, noise and echo. Recordings of another day make the fairest test.",
          ),
    );
  }

  watch(["detector"], show, signal);
  watch(["scope"], () => ((scope = state.scope), show()), signal);
  show();
  return { element, check };
}

function results(about, actions) {
  const { targets, stress, scope, failures } = about.check;
  const share = (hits, n) => (n ? text(hits < POOR * n ? "bad" : "", percent(hits / n)) : "–");
  const ms = (value) =>
    value === null ? "–" : `${(Math.round(10 * value) / 10 + 0).toFixed(1)} ms`;
  const rows = Object.entries(targets).map(([name, one]) => [
    name,
    share(one.hits, one.renditions),
    `${one.hits} of ${one.renditions}`,
    one.false_triggers,
    ms(one.latency_ms),
    ms(one.jitter_ms),
  ]);
  const disturbed = Object.entries(stress).map(([condition, byTarget]) => {
    const sum = (key) => Object.values(byTarget).reduce((total, one) => total + one[key], 0);
    return [condition, share(sum("hits"), sum("renditions")), sum("false_triggers")];
  });
  return [
    hint(
      `Below: every recording of ${scopeName(scope)}. For a fair test, choose another day than it was trained on.`,
    ),
    failures.map((words) => box("notice alert", words)),
    box(
      "columns wide-left",
      box(
        "stack",
        table(["Target", "Found", "Hits", "False", "Latency", "Jitter"], rows),
        errorList(about, actions),
      ),
      table(["Under simulated", "Found", "False"], disturbed),
    ),
  ];
}

/** An error may be the marks' rather than the detector's. */
function errorList(
  { targets, is_by_motif: isByMotif, check: { moments, scope } },
  { train, reveal },
) {
  const errors = moments.filter((one) => one.kind !== "hit");
  if (!errors.length) return h("p", { class: "good" }, "No miss and no false trigger.");
  const rows = errors.slice(0, MOST_ERRORS).map((one) => [
    `${one.kind === "miss" ? "Missed" : "False"} ${one.target}`,
    h(
      "span",
      { title: one.file, class: "quiet" },
      `…${baseName(one.file)
        .replace(/\.\w+$/, "")
        .slice(-14)}, ${one.time_s.toFixed(2)} s`,
    ),
    box(
      "row",
      button("▶", () => play(one.file, one.time_s - 0.5, one.time_s + 0.3), {
        "aria-label": "Play this error",
      }),
      isByMotif
        ? [
            button("Show", () => reveal(one)),
            checkbox("It was right", overruled.has(keyOf(one)), (isOn) =>
              isOn ? overruled.add(keyOf(one)) : overruled.delete(keyOf(one)),
            ),
          ]
        : button(
            "Correct the label",
            () => (lookAt(one.file, one.time_s), chooseFile(one.file), (location.hash = "labels")),
          ),
    ),
  ]);
  const marks = () =>
    moments
      .filter((one) => (one.kind === "false") === overruled.has(keyOf(one)))
      .map((one) => [one.file, one.time_s, one.target]);
  const again = () =>
    train({ scope, targets, motif: null, every_syllable: false, marks: isByMotif ? marks() : [] });
  return [
    box(
      "row",
      h("h2", {}, count(errors.length, "error")),
      errors.length > MOST_ERRORS && hint(`The first ${MOST_ERRORS} are listed.`),
      button("Train again with my corrections", again, { class: "push" }),
    ),
    box("scroll", table(null, rows)),
  ];
}
