// Everything is built from nodes and text, never from markup, so a label cannot become anything but text.

export const byId = (id) => document.getElementById(id);

export function html(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// Leaves unchanged text alone, which keeps a selection and spares the layout.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Shows one view for each item, and keeps the view of a key that stays. A view has `element` and `update(item)`.
export function reconcile(parent, views, items, keyOf, makeView) {
  const keys = new Set(items.map(keyOf));
  for (const [key, view] of views) {
    if (keys.has(key)) continue;
    view.element.remove();
    view.dispose?.();
    views.delete(key);
  }
  let place = parent.firstElementChild;
  for (const item of items) {
    const key = keyOf(item);
    if (!views.has(key)) views.set(key, makeView(item));
    const view = views.get(key);
    if (view.element === place) place = place.nextElementSibling;
    else parent.insertBefore(view.element, place);
    view.update(item);
  }
}
