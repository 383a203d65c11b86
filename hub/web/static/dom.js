// Building the page. Names and notes only ever become text nodes.

const SVG_TAGS = new Set(["svg", "g", "path", "line", "circle", "rect", "text", "title"]);

export function element(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else if (value !== undefined && value !== false) node.setAttribute(name, value);
  }
  fill(node, ...children);
  return node;
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat().filter((child) => child || child === 0));
}

/** Rebuilds only on a change, so that a tap or a selection is not lost under a finger. */
export function refill(node, data, build) {
  const signature = JSON.stringify(data);
  if (node.signature !== signature) fill(node, build(data));
  node.signature = signature;
}

export function card(title, ...children) {
  return element("section", { "aria-label": title }, element("h2", {}, title), ...children);
}

export function quiet(...children) {
  return element("p", { class: "quiet" }, ...children);
}

export function table(headings, rows) {
  const cell = (content) => (content?.tagName === "TD" ? content : element("td", {}, content));
  return element(
    "table",
    {},
    element("thead", {}, element("tr", {}, headings.map((heading) => element("th", {}, heading)))),
    element("tbody", {}, rows.map((row) => element("tr", {}, row.map(cell)))),
  );
}

export function select(label, options, onchange) {
  const choices = Object.entries(options).map(([value, text]) => element("option", { value }, text));
  return element("select", { "aria-label": label, onchange }, choices);
}

/** A canvas's pen in CSS pixels, cleared, with the theme's colours. */
export function penOf(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "13px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  const style = getComputedStyle(canvas);
  return { pen, width, height, colour: (name) => style.getPropertyValue(`--${name}`) };
}

export function link(path, at) {
  return `#/${path.map(encodeURIComponent).join("/")}${at ? `?at=${at}` : ""}`;
}
