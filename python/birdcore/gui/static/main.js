// The frame: five steps, of which one is on the screen.
import { report } from "./lib/api.js";
import { fill, h } from "./lib/dom.js";
import { shortcuts, showKeys } from "./lib/keys.js";
import { notify, showCommand } from "./lib/notices.js";
import { refresh, state, watch } from "./lib/state.js";
import { detectorScreen } from "./screens/detector.js";
import { experimentScreen } from "./screens/experiment.js";
import { labelsScreen } from "./screens/labels.js";
import { liveScreen } from "./screens/live.js";
import { recordingsScreen } from "./screens/recordings.js";
import { welcome } from "./screens/welcome.js";
import { startSidebar } from "./views/sidebar.js";

const STEPS = [
  { id: "recordings", name: "Recordings", build: recordingsScreen, needsSong: true },
  { id: "labels", name: "Labels", build: labelsScreen, needsSong: true },
  { id: "detector", name: "Detector", build: detectorScreen, needsSong: true },
  { id: "experiment", name: "Experiment", build: experimentScreen },
  { id: "live", name: "Live", build: liveScreen },
];
const element = (id) => document.getElementById(id);
const currentStep = () => STEPS.find((step) => `#${step.id}` === location.hash) ?? STEPS[0];
let leaving = null; // aborts whatever the screen on view has begun

function showSteps() {
  const isRunning = state.listing.runs.some((run) => run.is_running);
  fill(
    element("steps"),
    STEPS.map((step, n) =>
      h(
        "a",
        { href: `#${step.id}`, "aria-current": step === currentStep() ? "page" : null },
        h("b", { "aria-hidden": true }, n + 1),
        step.name,
        step.id === "live" &&
          isRunning &&
          h("span", { class: "good", title: "A rig is running", "aria-hidden": true }, " ●"),
      ),
    ),
  );
}

function showScreen() {
  const step = currentStep();
  leaving?.abort();
  leaving = new AbortController();
  const isEmpty = step.needsSong && !state.file;
  document.title = `${step.name} · ${state.listing.name} · birdcore`;
  element("sidebar").hidden = !step.needsSong || isEmpty;
  showCommand("");
  showSteps();
  if (step.needsSong)
    watch(["file"], () => isEmpty !== !state.file && showScreen(), leaving.signal);
  fill(element("screen"), (isEmpty ? welcome : step.build)(leaving.signal));
}

addEventListener("unhandledrejection", (event) => {
  if (event.reason.status !== undefined || event.reason.constructor === Error)
    event.preventDefault(); // not a fault of the page
  report(event.reason);
});
history.replaceState(null, "", location.pathname + location.hash); // The token is a cookie by now.
element("help").onclick = showKeys;
element("copy").onclick = () =>
  navigator.clipboard
    .writeText(element("command").textContent)
    .then(() => notify(`Copied. Run it in ${state.listing.path}.`));
shortcuts([
  ...STEPS.map((step, n) => [`Alt+${n + 1}`, step.name, () => (location.hash = step.id)]),
  ["F1", "These keys", showKeys],
]);

await refresh();
element("place").textContent = element("place").title = state.listing.path;
if (!location.hash && state.listing.runs.some((run) => run.is_running))
  history.replaceState(null, "", "#live");
startSidebar();
watch(["listing"], showSteps);
addEventListener("hashchange", () => (showScreen(), refresh()));
addEventListener("focus", () => refresh());
showScreen();
