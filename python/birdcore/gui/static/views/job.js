// A command that the server is running: its progress, a way to cancel it, and how it ended.
import { get, post } from "../lib/api.js";
import { box, button, fill, h, pause, text } from "../lib/dom.js";
import { showCommand } from "../lib/notices.js";
import { refresh } from "../lib/state.js";

const told = new Set(); // jobs whose end a screen has acted on

/** Follows the latest job of a kind, also one that was begun before this screen was opened. */
export function jobPanel(kind, { title, onEnd = () => {}, signal }) {
  const element = box("stack");
  const bar = h("progress", { max: 1, "aria-label": title });
  const stage = text("quiet");

  async function follow(job) {
    showCommand(job.command);
    const cancel = button("Cancel", () => post(`jobs/${job.id}/cancel`));
    fill(element, box("row", h("strong", {}, title), bar, stage, cancel));
    while (job.state === "running" && !signal.aborted) {
      job.share === null ? bar.removeAttribute("value") : (bar.value = job.share);
      stage.textContent = job.stage ? `${job.stage} ${Math.round(100 * job.share)}%` : "starting";
      await pause(300);
      job = (await get("jobs").catch(() => [])).find((one) => one.id === job.id) ?? job;
    }
    if (signal.aborted) return;
    told.add(job.id);
    fill(element, outcome(job, title));
    await refresh();
    await onEnd(job);
  }

  get("jobs").then((jobs) => {
    const job = jobs.findLast((one) => one.kind === kind);
    if (job && !told.has(job.id)) return follow(job);
  });
  return { element, start: async (path, body) => follow(await post(path, body)) };
}

export function outcome(job, title) {
  const errors = job.lines
    .filter((line) => line.startsWith("error: "))
    .map((line) => line.slice(7));
  const warnings = job.lines
    .filter((line) => line.startsWith("warning: "))
    .map((line) => h("p", {}, line.slice(9)));
  const cause = errors.at(-1) ?? job.lines.at(-1) ?? "it gave no reason";
  return [
    job.state === "cancelled" && box("notice", `${title} was cancelled.`),
    job.state === "failed" &&
      h(
        "div",
        { class: "notice alert", role: "alert" },
        h("strong", {}, `${title} failed: `),
        cause,
      ),
    warnings.length > 0 &&
      h(
        "details",
        { class: "notice alert", open: warnings.length < 3 },
        h("summary", {}, `Warnings (${warnings.length})`),
        box("stack", warnings),
      ),
  ];
}
