// Starting a rig, on the sound card or on recordings.
import { get, post } from "../lib/api.js";
import { box, button, field, fill, h, hint, pause, select } from "../lib/dom.js";
import { showCommand } from "../lib/notices.js";
import { freeName, refresh, scopeChoices, state, update } from "../lib/state.js";
import { outcome } from "./job.js";

/** `onStart` is called once the rig is running, or has already ended well. */
export function startForm(onStart, signal) {
  const plan = { experiment: state.experiment, replay: null };
  const runs = () => state.listing.runs.map((run) => run.name);
  const name = h("input", { oninput: preview });
  const [note, result] = [hint(), box("stack")];
  const request = () => ({ ...plan, run: name.value.trim() });
  const rename = () =>
    (name.value = freeName(plan.replay === null ? "run" : "rehearsal", "", runs()));

  async function preview() {
    note.textContent = runs().includes(name.value.trim())
      ? "That run goes on, with its thresholds and limits."
      : "The rig is a process of its own. It goes on if you close this page or the server. To continue an earlier run, give its name.";
    showCommand(
      (await post("start", { ...request(), preview: true }).catch(() => ({ command: "" }))).command,
    );
  }

  async function start() {
    let job = await post("start", request());
    fill(result, hint("Starting the rig…"));
    const isUp = () => state.listing.runs.some((run) => run.name === job.subject && run.is_running);
    while (job.state === "running" && !isUp() && !signal.aborted) {
      await pause(300);
      await refresh();
      job = (await get("jobs")).find((one) => one.id === job.id) ?? job;
    }
    fill(result, job.state === "failed" && outcome(job, "The rig"));
    if (job.state === "failed") return;
    update({ run: job.subject });
    onStart();
  }

  const sources = [
    [null, "the sound card"],
    ...scopeChoices().map(([scope, words]) => [scope, `a replay of ${words}`]),
  ];
  rename();
  preview();
  return box(
    "card",
    h("h2", {}, "Start a run"),
    box(
      "row fields",
      field(
        "Experiment",
        select(
          state.listing.experiments,
          plan.experiment,
          (experiment) => (Object.assign(plan, { experiment }), preview()),
        ),
      ),
      field(
        "Listen to",
        select(sources, null, (replay) => (Object.assign(plan, { replay }), rename(), preview())),
      ),
      field("Folder for the run", name),
      button("Start", start, { class: "primary" }),
    ),
    note,
    result,
  );
}
