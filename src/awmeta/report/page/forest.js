// Draws the forest plot of the chosen gene, like `awmeta.pl.forest`, as an HTML table.

const MARKS = { U: "▲", D: "▼", X: "●", ".": "○", "?": "○", summary: "◆" };

// Returns a gene's pooled effect with its 95% interval, or null if it has none.
function pooled(gene) {
  const { pooled_effect, pooled_low, pooled_high } = data.table;
  if (!data.hasPooled || pooled_effect[gene] === null) return null;
  return { value: pooled_effect[gene], low: pooled_low[gene], high: pooled_high[gene] };
}

const pooledName = data.standardized ? "g" : "effect";
const interval = ({ low, high }) => `(${decimal(low)} to ${decimal(high)})`;
const stated = (name, text) => (/^[<≤]/.test(text) ? `${name} ${text}` : `${name} = ${text}`);

function heterogeneity(gene) {
  return pooled(gene) && data.table.n_studies[gene] > 1 ? `${data.table.i2[gene].toFixed(0)}%` : "";
}

function pooledText(gene) {
  if (!pooled(gene)) return "";
  const spread = heterogeneity(gene) && `, I² = ${heterogeneity(gene)}`;
  return `Pooled ${pooledName} = ${decimal(pooled(gene).value)} ${interval(pooled(gene))}${spread}`;
}

function replicationText(gene) {
  const q = data.table.replication_qvalue?.[gene] ?? null;
  if (q === null) return "";
  return `${data.replicated[gene] ? "Replicates" : "Not shown to replicate"}: ${stated("q", probability(q))}`;
}

// Returns a study's call and its probability. That is kept within 0.01 to 0.99, so that rounding
// does not suggest certainty.
function callIn(study, gene) {
  const symbol = data.table[data.testedLetters ? "pattern" : "calls"][gene][study];
  if (data.byStudy.probability[study][gene] === null) return [];
  const chance = Math.min(Math.max(data.byStudy.probability[study][gene], 0.01), 0.99);
  return [symbols(symbol), element("small", {}, ` ${chance.toFixed(2)}`)];
}

function summary(gene) {
  if (pooled(gene)) return { name: "Pooled (95%)", ...pooled(gene) };
  const mean = data.standardized ? null : data.table.effect[gene];
  return { name: "Mean of all", value: mean, low: mean, high: mean };
}

// Says why a study has no mark in the plot, or returns "" if it has one.
function absence(symbol, value, p, study) {
  if (symbol === "?") return "not measured";
  if (value !== null) return "";
  return p === null ? data.tooLow[study] : "no effect estimate";
}

function estimates(gene) {
  const { pvalue, weight, share } = data.byStudy;
  const { effect, error } = data.standardized ?? data.byStudy;
  const byEffect = effect.some((values) => values[gene] !== null);
  const rows = data.studies.map((name, k) => {
    const p = pvalue[k][gene];
    const strength = p === null ? null : -Math.log10(Math.max(p, Number.MIN_VALUE));
    const value = byEffect ? effect[k][gene] : strength;
    const margin = byEffect && Number.isFinite(error[k][gene]) ? 1.96 * error[k][gene] : 0;
    const symbol = data.table.pattern[gene][k];
    const size = symbol === "?" ? "" : data.sizes[k];
    const call = data.table.calls && callIn(k, gene);
    const note = absence(symbol, value, p, k);
    const isSelected = weight?.[k][gene] === 1;
    const percent = share?.[k][gene] ?? null;
    return { name, symbol, size, call, note, isSelected, percent, p, value, low: value - margin, high: value + margin };
  });
  if (!byEffect) return { rows, label: "−log10 p", heading: "−log10" };
  const spread = rows.some((row) => row.low < row.high) ? " ± 1.96 SE" : "";
  rows.push({ symbol: "summary", p: null, call: data.table.calls && [], ...summary(gene) });
  const [low, high] = ["prediction_low", "prediction_high"].map((end) => data.table[end]?.[gene] ?? null);
  if (pooled(gene) && low !== null) {
    rows.push({ name: "New study (95%)", symbol: "prediction", p: null, call: data.table.calls && [], value: null, low, high });
  }
  return { rows, label: data.effectName + spread, heading: spread ? "Effect (95%)" : "Effect" };
}

// Returns an axis that covers zero and every interval. `ticks` has the largest round step that gives
// at least three ticks, and `at` converts a value to a percentage of the width.
function axisFor(rows) {
  const ends = rows.flatMap((row) => [row.low, row.high]).filter(Number.isFinite);
  const low = Math.min(0, ...ends);
  const high = Math.max(0, ...ends) || (low ? 0 : 1);
  const unit = 10 ** Math.floor(Math.log10(high - low));
  const ticksEvery = (step) => {
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  };
  const choices = [5, 2, 1, 0.5, 0.2].map((factor) => ticksEvery(factor * unit));
  const at = (value) => 6 + (88 * (value - low)) / (high - low);
  return { ticks: choices.find((ticks) => ticks.length >= 3), at };
}

function forestRow({ name, symbol, size, call, note, isSelected, percent, p, value, low, high }, { at }) {
  const zero = element("span", { class: "zero", style: `left: ${at(0)}%` });
  const track = element("td", { class: "track", "data-symbol": symbol }, zero);
  if (note) track.append(element("span", { class: "absent" }, note));
  const ends = `left: ${at(low)}%; right: ${100 - at(high)}%`;
  if (symbol === "summary" && low < high) {
    const peak = (value - low) / (high - low);
    const outline = shape("path", { d: `M0 1L${peak} 0L1 1L${peak} 2z` });
    const diamond = shape("svg", { viewBox: "0 0 1 2", preserveAspectRatio: "none" }, outline);
    track.append(element("span", { class: "diamond", style: ends }, diamond));
  } else if (symbol === "prediction") {
    track.append(element("span", { class: "interval", style: ends }));
  } else if (Number.isFinite(value)) {
    track.append(
      element("span", { class: "interval", style: ends }),
      element("span", { class: "mark", style: `left: ${at(value)}%` }, MARKS[symbol]),
    );
  }
  const numbers = [decimal(value), probability(p)].map((text) => element("td", {}, text));
  if (!note && low < high) numbers[0].append(" ", element("small", {}, `${decimal(low)} to ${decimal(high)}`));
  if (call) numbers.push(element("td", {}, ...call));
  const heading = element("th", { scope: "row" }, element("span", {}, name));
  if (isSelected) heading.append("*");
  if (size) heading.append(" ", element("small", {}, size));
  if (Number.isFinite(percent)) heading.append(" ", element("small", {}, `(${percent}%)`));
  return element("tr", {}, heading, track, ...numbers);
}

function combinedP(gene) {
  const { pvalue, log10_pvalue, at_floor } = data.table;
  return (at_floor[gene] ? "≤ " : "") + probability(pvalue[gene], log10_pvalue[gene]);
}

function significanceText(gene) {
  const { pvalue, qvalue } = data.table;
  if (qvalue[gene] === null) return "Not tested";
  const q = stated("q", probability(qvalue[gene]));
  return pvalue[gene] === null ? q : `Combined ${stated("p", combinedP(gene))}, ${q}`;
}

function caption(label) {
  const sentences = [
    `${label}.`,
    data.testedLetters ? "Filled marks are the changes that are shown." : "Filled marks are the selected studies.",
    data.byStudy.weight && "* marks the studies that AW selected.",
    data.byStudy.share && "In brackets is each study's weight in the pooled effect.",
    data.table.calls && "Beside a call is the probability of a change.",
  ];
  return sentences.filter(Boolean).join(" ");
}

function showForest(gene) {
  const { rows, label, heading } = estimates(gene);
  const axis = axisFor(rows);
  const titles = ["Study", "", heading, "p", ...(data.table.calls ? ["Call"] : [])];
  const headings = titles.map((text) => element("th", { scope: "col" }, text));
  const ticks = axis.ticks.map((tick, i, all) => {
    const text = String(Number(tick.toPrecision(6))).replace("-", "−");
    const isCrowded = all.length > 3 && (i - all.indexOf(0)) % 2;
    const className = isCrowded ? "mark optional" : "mark";
    return element("span", { class: className, style: `left: ${axis.at(tick)}%` }, text);
  });
  const scale = element("tr", {}, element("td"), element("td", { class: "track axis" }, ...ticks));
  const name = data.names[gene];
  const { description, other_names, chromosome, position, effect_allele } = data.table;
  const about = [name !== shownName(gene) && name, description?.[gene]].filter(Boolean);
  const notes = [
    other_names?.[gene] && `Also named ${other_names[gene].replaceAll(";", ", ")}`,
    position?.[gene] && `Chromosome ${chromosome?.[gene] ?? "unknown"}, position ${thousands(position[gene])}`,
    effect_allele?.[gene] && `Effects are for allele ${effect_allele[gene]}`,
  ];
  byId("forest").dataset.figure = `forest ${shownName(gene)}`;
  byId("forest").replaceChildren(
    element("h3", {}, shownName(gene)),
    ...(about.length ? [element("p", { class: "about" }, about.join(": "))] : []),
    ...[...notes, significanceText(gene), pooledText(gene), replicationText(gene)]
      .filter(Boolean)
      .map((text) => element("p", { class: "note" }, text)),
    element(
      "table",
      {},
      element("caption", {}, caption(label)),
      element("thead", {}, element("tr", {}, ...headings)),
      element("tbody", {}, ...rows.map((row) => forestRow(row, axis))),
      element("tfoot", {}, scale),
    ),
  );
  const leading = data.table.leading_genes?.[gene]?.replaceAll(";", ", ");
  if (leading) byId("forest").append(element("p", { class: "note" }, `Leading genes: ${leading}`));
}
