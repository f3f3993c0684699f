// Changes that the server does not have yet. They outlast the tab and the server.
import { state } from "./state.js";

const keyOf = (file) => `draft:${state.listing.path}/${file}`;

export const readDraft = (file) => JSON.parse(localStorage.getItem(keyOf(file)));

export function keepDraft(file, draft) {
  try {
    localStorage.setItem(keyOf(file), JSON.stringify(draft));
  } catch {
    // The browser's store is full. The page still asks before it closes with unsaved changes.
  }
}

export const dropDraft = (file) => localStorage.removeItem(keyOf(file));

const unsaved = new Set();
addEventListener("beforeunload", (event) => unsaved.size && event.preventDefault());
export const markUnsaved = (file, isUnsaved) =>
  isUnsaved ? unsaved.add(file) : unsaved.delete(file);
