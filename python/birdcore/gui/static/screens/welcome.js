// For a folder with no recordings.
import { box, button, emptyState } from "../lib/dom.js";
import { refresh, state } from "../lib/state.js";
import { jobPanel } from "../views/job.js";

export function welcome(signal) {
  const job = jobPanel("demo", { title: "Making the demo bird", signal });
  const page = emptyState(
    "No recordings here yet",
    `Put WAV, FLAC or .cbin files in ${state.listing.path}, a folder for each bird, or start birdcore gui with your own folder. Or try it on a synthetic finch, which takes about a minute to make.`,
    button("Make the demo bird", () => job.start("demo"), { class: "primary" }),
    button("Look again", refresh),
  );
  page.append(box("stack", job.element));
  return [page];
}
