// What the page says in its corner, and the command in its footer.
import { box, button, h } from "./dom.js";

const shown = new Map();

/** An alert stays until it is closed. A notice replaces the last one with its key. */
export function notify(words, { alert = false, key = words, actions = {} } = {}) {
  dismiss(key);
  const choices = Object.entries(actions).map(([name, act]) =>
    button(name, () => (dismiss(key), act())),
  );
  const close = button("×", () => dismiss(key), { class: "plain", "aria-label": "Close" });
  const element = box(`notice row ${alert ? "alert" : ""}`, h("span", {}, words), choices, close);
  element.setAttribute("role", alert ? "alert" : "status");
  shown.set(key, element);
  document.getElementById("notices").append(element);
  if (!alert)
    setTimeout(() => shown.get(key) === element && dismiss(key), choices.length ? 20000 : 6000);
}

export function dismiss(key) {
  shown.get(key)?.remove();
  shown.delete(key);
}

export function showCommand(command) {
  document.getElementById("command").textContent = command;
  document.getElementById("copy").hidden = !command;
}

/** A name as one word of a command. */
export const word = (name) =>
  /^[\w./+]([\w./+-]*)$/.test(name) ? name : `"${name.replace(/["$`\\]/g, "\\$&")}"`;
