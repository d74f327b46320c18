// Making the page like a newer copy of it in place, so that focus, scrolling and half-typed text survive.

const isAlike = (a, b) => a.nodeName === b.nodeName && a.id === b.id;

export function patch(old, fresh, sent) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  // Only a control that posts by itself shows the server's state. The others are the user's.
  const isTyping = old === document.activeElement && old.type === "text" && old.value !== old.defaultValue;
  const follows = old.matches("input[data-action], select[data-action], select[data-show]");
  const {value, checked} = follows && (old === sent || !isTyping) ? fresh : old;
  const own = name => name === "open" || name === "tabindex";
  for (const {name} of [...old.attributes]) if (!own(name) && !fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const {name, value} of fresh.attributes) {
    if (!own(name) && old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, fresh, sent);
  if (old.matches("[type=radio], [type=checkbox]")) old.checked = checked && old.value === (follows ? old.value : value);
  else if (old.matches("input:not([type=file]), select") && old.value !== value) old.value = value;
  if (old.selectedIndex === -1) old.selectedIndex = 0;
}

function patchChildren(old, fresh, sent) {
  const ids = new Set([...fresh.children].map(child => child.id));
  const known = new Map([...old.children].filter(child => child.id).map(child => [child.id, child]));
  let at = old.firstChild;
  const drop = () => {
    const gone = at;
    at = at.nextSibling;
    gone.remove();
  };
  for (const child of [...fresh.childNodes]) {
    const same = known.get(child.id);
    while (at && (same?.parentNode === old ? at !== same : at.id && !ids.has(at.id))) drop();
    if (at && isAlike(at, child)) {
      patch(at, child, sent);
      at = at.nextSibling;
    } else {
      old.insertBefore(child, at);
    }
  }
  while (at) drop();
}
