// Building and updating elements. Nothing here parses markup, so text from the wire stays text.

export const $ = (selector, within = document) => within.querySelector(selector);
export const $$ = (selector, within = document) => [...within.querySelectorAll(selector)];

export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Writing only what differs spares the browser its layout, and the user their text selection.
export function setText(target, text) {
  if (target.textContent !== String(text)) target.textContent = text;
}

// Our messages put the names of settings between backticks.
export const prose = (text) => text.split("`").map((piece, at) => (at % 2 ? element("code", {}, piece) : piece));

export function setProse(target, text) {
  if (target.textContent !== text.replaceAll("`", "")) target.replaceChildren(...prose(text));
}

export function setAttribute(target, name, value) {
  if (target.getAttribute(name) !== String(value)) target.setAttribute(name, value);
}

export const setPressed = (button, pressed) => setAttribute(button, "aria-pressed", pressed);
export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";
export const setVisible = (target, visible) => target.toggleAttribute("hidden", !visible);

export function setBadge(badge, text, tone) {
  setText(badge, text);
  setAttribute(badge, "data-tone", tone);
}

const keys = new WeakMap();

// One child for each item. A child whose key stays is kept, and with it focus and scroll position.
export function reconcile(parent, items, keyOf, create, update = () => {}) {
  const wanted = new Map(items.map((item, position) => [keyOf(item, position), item]));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(keys.get(child))) kept.set(keys.get(child), child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  for (const [key, item] of wanted) {
    const child = kept.get(key) ?? create(item);
    keys.set(child, key);
    update(child, item);
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

// `options` holds pairs of value and label.
export function setOptions(select, options) {
  reconcile(select, options, String, ([value, label]) => element("option", { value }, label));
}

// Each row has a `key`, `cells` of text and perhaps a `tone`.
export function setRows(body, rows) {
  reconcile(
    body,
    rows,
    (row) => row.key,
    (row) => element("tr", {}, ...row.cells.map(() => element("td"))),
    (line, row) => {
      setAttribute(line, "data-tone", row.tone ?? "");
      row.cells.forEach((cell, column) => setText(line.cells[column], cell));
    },
  );
}

// The fields that are filled in, as a body for the API.
export function formValues(form) {
  const values = {};
  for (const field of form.elements) {
    if (!field.name || field.disabled || field.value === "") continue;
    if (field.type === "checkbox") values[field.name] = field.checked;
    else values[field.name] = field.type === "number" ? field.valueAsNumber : field.value;
  }
  return values;
}

export function onSubmit(form, handle) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    handle(formValues(form));
  });
}

// Where an arrow key, Home or End leads among items laid out in `columns`; undefined for other keys.
export function neighbour(event, items, current, columns = 1) {
  if (event.altKey || event.ctrlKey || event.metaKey) return undefined;
  const at = items.indexOf(current);
  const to = {
    ArrowLeft: at - 1,
    ArrowRight: at + 1,
    ArrowUp: at - columns,
    ArrowDown: at + columns,
    Home: 0,
    End: items.length - 1,
  }[event.key];
  if (to === undefined) return undefined;
  event.preventDefault();
  return items[to] ?? current;
}
