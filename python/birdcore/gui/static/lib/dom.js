// Building the page. Strings always become text, never markup.

/** An element. Keys that begin with "on" are listeners; those with a dash are attributes. */
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  for (const [key, value] of Object.entries(properties)) {
    if (value === undefined || value === null) continue;
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (key.includes("-") || key === "class") element.setAttribute(key, value);
    else element[key] = value;
  }
  return fill(element, ...children);
}

/** Replaces an element's content. Lists are flattened, and what is false or absent is left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((one) => one || one === 0));
  return element;
}

export const box = (classes, ...children) => h("div", { class: classes }, ...children);
export const text = (classes, ...children) => h("span", { class: classes }, ...children);
export const hint = (...children) => h("p", { class: "quiet" }, ...children);

/** It is disabled while its action is under way. */
export function button(label, action, properties = {}) {
  const { key, ...rest } = properties;
  const element = h(
    "button",
    { type: "button", ...rest },
    label,
    key && [" ", h("kbd", { "aria-hidden": true }, key)],
  );
  element.addEventListener("click", async (event) => {
    if (event.detail > 0) element.blur(); // so that Space and Enter go on being shortcuts
    const work = action();
    if (!(work instanceof Promise)) return;
    element.disabled = true;
    try {
      await work;
    } finally {
      element.disabled = false;
    }
  });
  return element;
}

export function field(name, control) {
  control.setAttribute("aria-label", name);
  return h("label", { class: "field" }, h("span", {}, name), control);
}

export function checkbox(name, checked, change) {
  const input = h("input", { type: "checkbox", checked, onchange: () => change(input.checked) });
  return h("label", { class: "check" }, input, name);
}

/** Choices are values, or [value, name]. A value that is not among them is added. */
export function select(choices, value, change) {
  const pairs = choices.map((one) => (Array.isArray(one) ? one : [one, one]));
  if (!pairs.some(([one]) => one === value)) pairs.unshift([value, String(value ?? "")]);
  const options = pairs.map(([one, name]) => h("option", { selected: one === value }, name));
  const element = h("select", { onchange: () => change(pairs[element.selectedIndex][0]) }, options);
  return element;
}

export function table(headings, rows) {
  const line = (tag, cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h(tag, {}, cell)),
    );
  return h(
    "table",
    {},
    headings && h("thead", {}, line("th", headings)),
    h(
      "tbody",
      {},
      rows.map((row) => line("td", row)),
    ),
  );
}

export const emptyState = (title, words, ...actions) =>
  box("card empty", h("h1", {}, title), hint(words), box("row", actions));

export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
export const percent = (share) => `${(100 * share).toFixed(share > 0.99 && share < 1 ? 1 : 0)}%`;
export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
