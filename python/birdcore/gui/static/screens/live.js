// Step 5: watching a rig, whoever started it.
import { bytes, get, parse, post, report } from "../lib/api.js";
import { box, button, emptyState, fill, h, hint, pause, select, text } from "../lib/dom.js";
import { shortcuts } from "../lib/keys.js";
import { showCommand } from "../lib/notices.js";
import { refresh, state, update } from "../lib/state.js";
import { COLUMN_BYTES, LiveBird } from "../views/live_bird.js";
import { outcomeKey } from "../views/paint.js";
import { startForm } from "../views/start_form.js";

const POLL_MS = 30,
  IDLE_MS = 1000,
  WARNINGS_MS = 2000,
  DAYS_MS = 15000;

export function liveScreen(signal) {
  if (!state.experiment && !state.run) {
    return [
      emptyState(
        "Nothing to run yet",
        "A rig that you start in a terminal shows here too, if its folder is inside this one.",
        h("a", { href: "#experiment" }, "Set up an experiment →"),
        button(
          "Look for a rig",
          async () => (await refresh(), state.run && dispatchEvent(new Event("hashchange"))),
        ),
      ),
    ];
  }
  const [heading, starter, body] = [box("row"), box("stack"), box("stack")];
  let watching = null;

  function show() {
    watching?.abort();
    watching = new AbortController();
    const isRunning = state.listing.runs.some((run) => run.is_running);
    const offer = () => fill(starter, startForm(show, signal));
    isRunning || !state.experiment ? fill(starter) : offer();
    const runs = select(
      state.listing.runs.map((run) => run.name),
      state.run,
      (run) => (update({ run }), show()),
    );
    runs.setAttribute("aria-label", "Run");
    const controls = box("row push");
    const summary = box("row");
    fill(heading, h("h1", {}, "Live"), state.run && runs, summary, controls);
    fill(
      body,
      state.run &&
        watchRun(
          state.run,
          { summary, controls, offer },
          AbortSignal.any([signal, watching.signal]),
        ),
    );
  }
  show();
  return [heading, starter, body];
}

function watchRun(run, { summary, controls, offer }, signal) {
  const [list, alerts, health] = [box("birds"), box("stack"), text("quiet")];
  const birds = new Map();
  const control = async (action, bird = null) =>
    showCommand((await post("control", { run, action, bird })).command);
  let [nColumns, nBytes, phase, status] = [0, 0, null, null];

  function showPhase() {
    const now = !status
      ? "no live view"
      : status.is_running
        ? status.is_stalled
          ? "no audio"
          : "running"
        : status.has_stopped
          ? "stopped"
          : "not answering";
    const words = status?.is_running
      ? [status.health, status.board && `trigger box: ${status.board}`].filter(Boolean).join(" · ")
      : "";
    if (health.textContent !== words) health.textContent = words;
    if (phase === (phase = now)) return;
    const stop = () =>
      confirm(`Stop the rig of ${run}? Its birds get no feedback until it is started again.`) &&
      control("stop");
    fill(
      summary,
      h(
        "span",
        { class: `chip ${/^no(t| audio)/.test(now) ? "alert" : ""}`, role: "status" },
        now === "running" ? "● running" : now,
      ),
      now === "not answering" &&
        text("bad", "The rig has died or hangs. Start it again with the same folder."),
      health,
    );
    fill(
      controls,
      outcomeKey(),
      state.experiment && button("New run…", offer),
      status?.is_running && button("Stop", stop),
    );
    if (birds.size) refresh().then(showDays).catch(report);
  }

  function birdOf(name) {
    if (!birds.has(name)) {
      birds.set(name, new LiveBird(name, (action) => control(action, name), signal));
      birds.get(name).pause.hidden = birds.get(name).meter.hidden = true;
      list.append(birds.get(name).element);
      list.classList.toggle("many", birds.size > 2);
      list.classList.toggle("most", birds.size > 4);
    }
    return birds.get(name);
  }

  async function poll() {
    const data = await bytes("live", { run, n_columns: nColumns, n_bytes: nBytes });
    const first = data.indexOf(10) + 1;
    const news = parse(data.subarray(0, first));
    ({ status, n_columns: nColumns, n_bytes: nBytes } = news);
    showPhase();
    const stride = (status?.birds.length ?? 0) * COLUMN_BYTES;
    status?.birds.forEach((one, index) => {
      birdOf(one.name).showStatus(one, status);
      if (data.length > first)
        birdOf(one.name).addColumns(
          data,
          first + index * COLUMN_BYTES,
          stride,
          Math.floor((data.length - first) / stride),
        );
    });
    for (const row of news.renditions) birdOf(row[0]).addRendition(row);
  }

  let shownWarnings = "";
  async function showWarnings() {
    const warnings = (await get("warnings", { run })).reverse();
    if (shownWarnings === (shownWarnings = JSON.stringify(warnings))) return;
    const [latest, ...earlier] = warnings.map(([time, words]) =>
      h("p", {}, text("quiet", `${time.slice(5, 16).replace("T", " ")} `), words),
    );
    fill(
      alerts,
      latest &&
        box(
          "notice alert",
          latest,
          earlier.length > 0 &&
            h("details", {}, h("summary", {}, `${earlier.length} earlier`), earlier),
        ),
    );
  }

  let nBytesOfDays = -1;
  async function showDays() {
    if (nBytesOfDays === nBytes && status?.is_running) return;
    nBytesOfDays = nBytes;
    const { learning, found, command } = await get("days", { run });
    for (const [name, bird] of birds)
      bird.showDays(
        learning.filter((one) => one.bird === name),
        found[name],
      );
    if (!document.getElementById("command").textContent) showCommand(command);
  }

  /** A hidden tab asks for nothing, and slow work leaves the computer ten times as long at rest. */
  async function repeat(work, intervalMs, restFactor = 0) {
    while (!signal.aborted) {
      const beganMs = performance.now();
      const hasFailed =
        !document.hidden &&
        (await work().then(
          () => false,
          (error) => (report(error), true),
        ));
      await pause(
        hasFailed ? IDLE_MS : Math.max(intervalMs(), restFactor * (performance.now() - beganMs)),
      );
    }
  }

  poll()
    .catch(report)
    .then(() => {
      repeat(poll, () => (status?.is_running ? POLL_MS : IDLE_MS));
      repeat(showWarnings, () => WARNINGS_MS);
      repeat(showDays, () => (status?.is_running ? DAYS_MS : 20 * DAYS_MS), 10);
      if (!birds.size) list.append(hint(status ? "" : "This run has no renditions to show."));
    });
  const isPaused = () => status.birds.every((one) => one.is_paused);
  shortcuts(
    [
      [
        "Ctrl+.",
        "Pause or resume every bird's feedback",
        () => status?.is_running && control(isPaused() ? "resume" : "pause").catch(report),
      ],
    ],
    signal,
  );
  return [alerts, list];
}
