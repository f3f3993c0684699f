// Shows the time under the pointer on each .timeline; a click adds or removes a target.
"use strict";
const command = document.getElementById("command");
let targets = command.dataset.targets.split(" ");

function toggleTarget(ms) {
  const near = targets.filter((target) => Math.abs(parseFloat(target) - ms) <= 5);
  targets = near.length ? targets.filter((target) => !near.includes(target)) : [...targets, `${ms}ms`];
  const options = targets.map((target) => `--target ${target}`);
  command.textContent = [command.dataset.before, ...options, command.dataset.after].join(" ");
}

for (const timeline of document.querySelectorAll(".timeline")) {
  const axis = JSON.parse(timeline.dataset.axis);
  const cursor = timeline.querySelector(".cursor");
  const label = cursor.querySelector("span");

  // Null outside the axes.
  const millisecondsAt = (event) => {
    const box = timeline.getBoundingClientRect();
    const share = ((event.clientX - box.left) / box.width - axis.left) / (axis.right - axis.left);
    return share < 0 || share > 1 ? null : Math.floor(Math.min(share * axis.durationMs + 0.5, axis.durationMs));
  };

  timeline.addEventListener("pointermove", (event) => {
    const ms = millisecondsAt(event);
    cursor.hidden = ms === null;
    if (ms === null) return;
    const index = Math.min(Math.round(ms / axis.stepMs), axis.jitterMs.length - 1);
    const share = ms / axis.durationMs;
    cursor.style.left = `${100 * (axis.left + share * (axis.right - axis.left))}%`;
    label.style.transform = share > 0.6 ? "translateX(-100%)" : "";
    label.textContent = `${ms} ms: distinctiveness ${axis.distinctiveness[index].toFixed(2)}, ` +
      `jitter ${axis.jitterMs[index].toFixed(2)} ms`;
  });
  timeline.addEventListener("pointerleave", () => { cursor.hidden = true; });
  timeline.addEventListener("click", (event) => {
    const ms = millisecondsAt(event);
    if (ms !== null) toggleTarget(ms);
  });
}
