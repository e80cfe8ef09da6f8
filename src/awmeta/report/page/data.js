// Unpacks the genes' data, and formats and exports their numbers. In all the page's scripts, a
// `gene` is an index into `data.names` and into every column of `data.table`.

async function unpack(base64) {
  const binary = atob(base64);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).json();
}

const data = await unpack(byId("gene-data").textContent);
const shownName = (gene) => data.table.symbol?.[gene] || data.names[gene];
const rowTitle = data.row[0].toUpperCase() + data.row.slice(1);
const hasValues = (column) => column.some((value) => value !== null);

const countOf = (pattern, symbol) => pattern.split(symbol).length - 1;

// Shows a pattern's letters or, for many studies, how many go up and down.
function shownPattern(pattern) {
  if (data.showsLetters) return symbols(pattern);
  const kinds = Object.entries({ U: "up", D: "down", X: "changed" }).filter(([s]) => pattern.includes(s));
  const counts = kinds.map(([s, word]) => element("span", { "data-symbol": s }, `${countOf(pattern, s)} ${word} `));
  return element("span", {}, ...counts);
}

function symbols(pattern) {
  const letters = [...pattern].flatMap((symbol, k) => [
    k % 5 ? "" : element("wbr"), // A long pattern may wrap after every five studies.
    element("span", { "data-symbol": symbol }, symbol),
  ]);
  return element("span", { class: "pattern" }, ...letters);
}

// Formats a p- or q-value. One that is too small for a floating-point number is written from `log10`.
function probability(value, log10 = null) {
  if (value === null) return "";
  if (value >= 0.001) return value.toPrecision(2);
  if (value > 1e-300) return value.toExponential(1);
  if (!Number.isFinite(log10)) return "< 1e-300";
  const exponent = Math.floor(log10);
  const [digits, carry] = (10 ** (log10 - exponent)).toExponential(1).split("e");
  return `${digits}e${exponent + Number(carry)}`;
}

const decimal = (value) => (value === null ? "" : value.toFixed(2).replace(/^-(0\.00)$/, "$1").replace("-", "−"));
const thousands = (count) => count.toLocaleString("en-US");

function csvField(value) {
  if (typeof value === "boolean") return value ? "True" : "False";
  if (typeof value !== "string") return value ?? "";
  // As in the package's own tables, an apostrophe keeps a spreadsheet from running a formula.
  const text = /^'*[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function exportGenes(genes, filters) {
  const columns = [[data.rowKey, data.names], ...Object.entries(data.table)];
  for (const [quantity, studies] of Object.entries(data.byStudy)) {
    if (!studies.some(hasValues)) continue;
    columns.push(...studies.map((values, k) => [`${quantity}_${data.studies[k]}`, values]));
  }
  const line = (fields) => `${fields.map(csvField).join(",")}\n`;
  const lines = genes.map((gene) => line(columns.map(([, values]) => values[gene])));
  const file = new Blob([line(columns.map(([name]) => name)), lines.join("")], { type: "text/csv" });
  download(file, [`${data.row}s`, ...filters], "csv");
}
