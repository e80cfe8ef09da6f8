// Names the dot that the reader points at in the volcano or Manhattan plot, and chooses it on a click.

// A dot this many pixels from the pointer, or from a finger, still counts.
const REACH = 14;

const dotPlots = [...document.querySelectorAll(".dot-plot svg")].map((svg) => {
  const { x, y } = data.dots[svg.parentNode.dataset.figure];
  const [width, height] = JSON.parse(svg.dataset.size);
  const [low, high, top] = JSON.parse(svg.dataset.limits);
  const ring = shape("circle", { class: "ring unsaved", r: 6 });
  const name = shape("text", { class: "label pointed unsaved" });
  svg.append(ring, name);
  const isDrawn = (gene) => gene !== null && x[gene] !== null && y[gene] !== null;
  const place = (gene) => [(width * (x[gene] - low)) / (high - low), height * (1 - y[gene] / top)];
  return { svg, width, ring, name, isDrawn, place };
});

function nearestGene({ svg, isDrawn, place }, event) {
  const pointer = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  let [nearest, least] = [null, REACH];
  for (const gene of allGenes.filter(isDrawn)) {
    const [x, y] = place(gene);
    const distance = Math.hypot(x - pointer.x, y - pointer.y);
    if (distance < least) [nearest, least] = [gene, distance];
  }
  return nearest;
}

function nameDot({ svg, width, name, place }, gene) {
  name.textContent = gene === null ? "" : shownName(gene);
  svg.style.cursor = gene === null ? "" : "pointer";
  if (gene === null) return;
  const [x, y] = place(gene);
  const isOnLeft = x < width / 2;
  name.setAttribute("x", x + (isOnLeft ? 9 : -9));
  name.setAttribute("y", y - 9);
  name.setAttribute("text-anchor", isOnLeft ? "start" : "end");
}

function markDot(gene) {
  for (const { ring, isDrawn, place } of dotPlots) {
    ring.style.display = isDrawn(gene) ? "" : "none";
    if (isDrawn(gene)) place(gene).forEach((value, axis) => ring.setAttribute(["cx", "cy"][axis], value));
  }
}

for (const plot of dotPlots) {
  plot.svg.addEventListener("pointermove", (event) => nameDot(plot, nearestGene(plot, event)));
  plot.svg.addEventListener("pointerleave", () => nameDot(plot, null));
  plot.svg.addEventListener("click", (event) => {
    const gene = nearestGene(plot, event);
    if (gene === null) return;
    choose(gene);
    remember("gene");
    byId("panel").scrollIntoView({ block: "nearest" });
  });
}
