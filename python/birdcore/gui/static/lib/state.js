// What is in the folder, and which part of it the user is looking at.
import { get } from "./api.js";

export const state = {
  listing: null,
  scope: ".", // the folder that labelling and training work on: a bird, or one of its days
  file: null,
  channel: 0,
  detector: null,
  experiment: null,
  run: null,
};
const KEPT = ["scope", "file", "channel", "detector", "experiment", "run"];
const changes = new EventTarget();

/** Calls `listener` after each change of any of these keys, until the signal aborts. */
export function watch(keys, listener, signal) {
  changes.addEventListener(
    "change",
    (event) => keys.some((key) => event.detail.includes(key)) && listener(),
    { signal },
  );
}

export function update(values) {
  const changed = Object.keys(values).filter((key) => state[key] !== values[key]);
  Object.assign(state, values);
  sessionStorage.setItem(state.listing.path, JSON.stringify(KEPT.map((key) => state[key])));
  changes.dispatchEvent(new CustomEvent("change", { detail: changed }));
}

export const join = (folder, name) => (folder === "." ? name : `${folder}/${name}`);
export const parent = (name) => (name.includes("/") ? name.slice(0, name.lastIndexOf("/")) : ".");
export const baseName = (name) => name.slice(name.lastIndexOf("/") + 1);
export const scopeName = (scope = state.scope) => (scope === "." ? state.listing.name : scope);
const isWithin = (name, folder) =>
  folder === "." || name === folder || name.startsWith(`${folder}/`);

const runOf = (folder) => state.listing.runs.find((run) => isWithin(folder, run.name))?.name;

/** The recordings in a folder and below it. A run's own count only within that run. */
export function recordings(scope = state.scope) {
  return Object.entries(state.listing.folders)
    .filter(([folder]) => isWithin(folder, scope) && runOf(folder) === runOf(scope))
    .flatMap(([folder, files]) =>
      files.map(([name, time, isLabelled]) => ({
        file: join(folder, name),
        folder,
        name,
        time,
        isLabelled,
      })),
    );
}

/** Every folder that holds recordings at any depth, with their number, in the order of a tree. */
export function scopes() {
  const counts = new Map([[".", 0]]);
  for (const [folder, files] of Object.entries(state.listing.folders)) {
    const parts = folder === "." ? [] : folder.split("/");
    for (let n = 0; n <= parts.length; n++) {
      const name = parts.slice(0, n).join("/") || ".";
      counts.set(
        name,
        (counts.get(name) ?? 0) + (runOf(name) === runOf(folder) ? files.length : 0),
      );
    }
  }
  return counts;
}

export const scopeChoices = () =>
  [...scopes()].filter(([, n]) => n > 0).map(([name, n]) => [name, `${scopeName(name)} (${n})`]);

export function chooseScope(scope) {
  const files = recordings(scope).map((one) => one.file);
  update({ scope, file: files.includes(state.file) ? state.file : (files[0] ?? null) });
}

export function chooseFile(file) {
  const isInScope = isWithin(file, state.scope) && runOf(file) === runOf(state.scope);
  update({ file, scope: isInScope ? state.scope : parent(file) });
}

export function stepFile(step) {
  const files = recordings().map((one) => one.file);
  const next = files[files.indexOf(state.file) + step];
  if (next) update({ file: next });
}

/** What recorders put first in a file's name, if all agree; or else the folder's name. */
export function birdName() {
  const firsts = new Set(recordings().map((one) => (one.time ? one.name.split("_")[0] : "")));
  return (firsts.size === 1 && [...firsts][0]) || baseName(scopeName());
}

/** A name like `stem` that is not among those taken. */
export function freeName(stem, ending, taken) {
  const name = (n) => `${stem}${n > 1 ? `-${n}` : ""}${ending}`;
  let n = 1;
  while (taken.includes(name(n))) n++;
  return name(n);
}

/** Reads the folder again, and keeps the choices that are still there. */
export async function refresh() {
  const listing = await get("folder");
  if (!state.listing)
    JSON.parse(sessionStorage.getItem(listing.path) ?? "[]").forEach(
      (value, n) => (state[KEPT[n]] = value),
    );
  if (JSON.stringify(listing) === JSON.stringify(state.listing)) return;
  state.listing = listing;
  const kept = (value, choices) => (choices.includes(value) ? value : (choices[0] ?? null));
  const scope =
    kept(
      state.scope,
      [...scopes()].filter(([, n]) => n > 0).map(([name]) => name),
    ) ?? ".";
  const runs = listing.runs.toSorted((a, b) => b.is_running - a.is_running);
  update({
    listing: { ...listing },
    scope,
    file: kept(
      state.file,
      recordings(scope).map((one) => one.file),
    ),
    detector: kept(state.detector, listing.detectors),
    experiment: kept(state.experiment, listing.experiments),
    run: kept(
      state.run,
      runs.map((run) => run.name),
    ),
  });
}
