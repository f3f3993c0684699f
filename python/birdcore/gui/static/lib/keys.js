// Keyboard shortcuts, and the list of them.
import { button, fill, h, table } from "./dom.js";

const groups = new Set();

/** Each is [key, what it does, action], with keys such as "Ctrl+z". "letter" is any character. */
export function shortcuts(list, signal) {
  groups.add(list);
  signal?.addEventListener("abort", () => groups.delete(list));
}

const NAMES = {
  " ": "Space",
  ArrowLeft: "←",
  ArrowRight: "→",
  ArrowUp: "↑",
  ArrowDown: "↓",
  Backspace: "Delete",
};

function nameOf(event) {
  if (event.altKey && /^Digit/.test(event.code) && !event.ctrlKey)
    return `Alt+${event.code.at(-1)}`;
  const name = NAMES[event.key] ?? event.key;
  const isCommand = (event.ctrlKey && !event.altKey) || event.metaKey; // Ctrl with Alt is AltGr.
  if (isCommand) return `Ctrl+${event.shiftKey ? "Shift+" : ""}${name.toUpperCase()}`;
  return event.shiftKey && name === "Enter" ? "Shift+Enter" : name;
}

addEventListener("keydown", (event) => {
  const name = nameOf(event);
  const isTyping = event.target.matches(
    "input:not([type=checkbox], [type=range]), select, dialog *",
  );
  const isPressing =
    event.target.matches("button, a, summary, input") && /^(Space|Enter)$/.test(name);
  if ((isTyping || isPressing) && !/^(Alt\+|F1|Ctrl\+S)/.test(name)) return;
  const all = [...groups].reverse().flat();
  const found =
    all.find(([key]) => key === name) ??
    (event.key.length === 1 && name === event.key && all.find(([key]) => key === "letter"));
  if (!found?.[2]) return;
  event.preventDefault();
  found[2](event.key);
});

export function showKeys() {
  const dialog = document.getElementById("keys");
  const rows = [...groups]
    .reverse()
    .flat()
    .filter(([, meaning]) => meaning);
  const list = table(
    null,
    rows.map(([key, meaning]) => [h("kbd", {}, key), meaning]),
  );
  fill(
    dialog,
    h(
      "div",
      { class: "stack" },
      h("h1", {}, "Keys on this screen"),
      list,
      button("Close", () => dialog.close()),
    ),
  );
  dialog.showModal();
}
