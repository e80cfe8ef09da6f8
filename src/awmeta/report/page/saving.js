// Gives every figure its buttons to save it as SVG and PNG. A figure that is laid out as HTML, such
// as the heatmap, is traced into SVG just as the browser shows it.

// A PNG has this many pixels for each one on the page, which suffices for a slide.
const PNG_SCALE = 3;
const MARGIN = 10;
const FONT = ["font-family", "font-size", "font-weight"];
const STROKE = ["stroke", "stroke-width", "stroke-dasharray", "stroke-linecap", "vector-effect"];
const DRAWING = ["fill", "paint-order", "text-anchor", "dominant-baseline", ...STROKE, ...FONT];

const placed = ({ x, y, width, height }) => ({ x, y, width, height });
const picked = (style, names) => Object.fromEntries(names.map((name) => [name, style.getPropertyValue(name)]));

// Copies a drawing, with the styles that the page's style sheet gives it.
function copyDrawing(node) {
  const copy = node.cloneNode(false);
  for (const [name, value] of Object.entries(picked(getComputedStyle(node), DRAWING))) copy.setAttribute(name, value);
  for (const child of node.childNodes) {
    if (child.nodeType === Node.TEXT_NODE) copy.append(child.data);
    else if (!child.matches(".unsaved")) copy.append(copyDrawing(child));
  }
  return copy;
}

// Yields an SVG text for each line that the browser has broken this text into.
function* traceText(node, style) {
  const isUpright = style.writingMode.startsWith("vertical");
  const range = new Range();
  const lines = [];
  for (const { 0: letter, index } of node.data.matchAll(/./gsu)) {
    range.setStart(node, index);
    range.setEnd(node, index + letter.length);
    const box = range.getBoundingClientRect();
    const last = lines.at(-1);
    if (last && (isUpright || !letter.trim() || Math.abs(box.y - last.box.y) < 2)) last.text += letter;
    else if (letter.trim()) lines.push({ box, text: letter });
  }
  for (const { box, text } of lines) {
    const [x, y] = isUpright ? [box.x + box.width / 2, box.bottom] : [box.x, box.y + box.height / 2];
    const turn = isUpright ? { transform: `rotate(-90 ${x} ${y})` } : {};
    const attributes = { x, y, dy: "0.35em", fill: style.color, ...turn, ...picked(style, FONT) };
    yield shape("text", attributes, text.replace(/\s+/g, " ").trim());
  }
}

function* traceBox(box, style) {
  if (style.backgroundColor !== "rgba(0, 0, 0, 0)") {
    const rx = style.borderRadius === "50%" ? box.width / 2 : 0;
    yield shape("rect", { ...placed(box), rx, fill: style.backgroundColor });
  }
  const { left, right, top, bottom } = box;
  const sides = { top: [left, top, right, top], bottom: [left, bottom, right, bottom], left: [left, top, left, bottom] };
  for (const [side, [x1, y1, x2, y2]] of Object.entries(sides)) {
    const width = parseFloat(style.getPropertyValue(`border-${side}-width`));
    const stroke = style.getPropertyValue(`border-${side}-color`);
    if (width) yield shape("line", { x1, y1, x2, y2, stroke, "stroke-width": width });
  }
}

function* trace(node) {
  const style = getComputedStyle(node);
  if (style.display === "none" || node.matches(".unsaved")) return;
  const box = node.getBoundingClientRect();
  yield* traceBox(box, style);
  if (node.matches("svg")) {
    const copy = copyDrawing(node);
    for (const [name, value] of Object.entries(placed(box))) copy.setAttribute(name, value);
    yield copy;
  } else if (node.matches("img")) {
    const stretched = { preserveAspectRatio: "none", style: "image-rendering: pixelated" };
    yield shape("image", { ...placed(box), href: node.src, ...stretched });
  } else {
    for (const child of node.childNodes) {
      if (child.nodeType === Node.TEXT_NODE) yield* traceText(child, style);
      else if (child.nodeType === Node.ELEMENT_NODE) yield* trace(child);
    }
  }
}

// Returns the figure as the data URL of an SVG file.
function asSvg(figure) {
  if (figure.matches("img")) return figure.src;
  const { x, y } = figure.getBoundingClientRect();
  const [width, height] = [figure.scrollWidth + 2 * MARGIN, figure.scrollHeight + 2 * MARGIN];
  const whole = { x: x - MARGIN, y: y - MARGIN, width, height };
  const viewBox = Object.values(whole).join(" ");
  const svg = shape("svg", { width, height, viewBox }, shape("rect", { ...whole, fill: "white" }));
  for (const part of trace(figure)) svg.append(part);
  return `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(svg))}`;
}

async function asPng(figure) {
  const image = element("img", { src: asSvg(figure) });
  await image.decode();
  // Browsers refuse a canvas that is much taller than this.
  const scale = Math.min(PNG_SCALE, 16_000 / image.height);
  const canvas = element("canvas", { width: scale * image.width, height: scale * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

function addSaveButtons(figure) {
  const buttons = Object.entries({ svg: asSvg, png: asPng }).map(([ending, convert]) => {
    const button = element("button", { type: "button" }, ending.toUpperCase());
    button.addEventListener("click", async () => download(await convert(figure), [figure.dataset.figure], ending));
    return button;
  });
  figure.after(element("p", { class: "save" }, "Save as ", buttons[0], " or ", buttons[1]));
}

document.querySelectorAll("[data-figure]").forEach(addSaveButtons);
