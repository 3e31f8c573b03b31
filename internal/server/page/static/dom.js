// Builds and updates elements. A string only ever becomes a text node or an attribute's value.

// Control and direction characters would hide or reorder a name, so they are spelled out.
export const visible = text =>
  String(text).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, c => `\\u${c.codePointAt(0).toString(16).padStart(4, "0")}`);

const present = children => children.flat(Infinity).filter(child => child || child === 0);
const toNode = child => child instanceof Node ? child : new Text(visible(child));

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(typeof attributes === "string" ? {class: attributes} : attributes)) {
    element.setAttribute(name, value);
  }
  element.append(...present(children).map(toNode));
  return element;
}

// attributes is an object, or just the classes.
export const el = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// show changes only what differs, so that focus and selected text outlast a refresh.
export function show(parent, ...children) {
  const wanted = present(children).map(toNode);
  wanted.forEach((next, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(next);
    else if (old.nodeName !== next.nodeName) old.replaceWith(next);
    else if (!old.isEqualNode(next)) update(old, next);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, next) {
  if (old instanceof Text) {
    old.data = next.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const {name, value} of next.attributes) old.setAttribute(name, value);
  show(old, [...next.childNodes]);
}
