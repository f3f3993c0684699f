// Playing part of a recording, one at a time.
import { notify } from "../lib/notices.js";
import { state } from "../lib/state.js";

const LONGEST_S = 120;
const audio = new Audio();
let startS = 0;

export function play(file, fromS, toS) {
  startS = Math.max(0, fromS);
  const span = { from_s: startS, to_s: Math.min(toS, startS + LONGEST_S - 0.001) };
  audio.src = `api/sound?${new URLSearchParams({ file, channel: state.channel, ...span })}`;
  audio
    .play()
    .catch(
      (error) =>
        error.name === "AbortError" ||
        notify(`That cannot be played: ${error.message}`, { alert: true }),
    );
}

export const stop = () => audio.pause();
/** Where in its recording the sound is, or null in silence. */
export const position = () => (audio.paused || audio.ended ? null : startS + audio.currentTime);
