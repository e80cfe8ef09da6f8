// What all the pages' scripts share.

const byId = (id) => document.getElementById(id);

// Creates an HTML element. Strings become text nodes, so a gene's name is never read as markup.
const element = (tag, ...content) => filled(document.createElement(tag), ...content);
// The same for an element of SVG.
const shape = (tag, ...content) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), ...content);

function filled(node, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Saves a Blob, or a data URL, as a file whose name is made of the `words`.
function download(content, words, ending) {
  const name = words.map((word) => word.replace(/[^\p{L}\p{N}.]+/gu, "-").replace(/^[-.]+|-$/g, ""));
  const href = content instanceof Blob ? URL.createObjectURL(content) : content;
  element("a", { href, download: `${name.filter(Boolean).join("_").slice(0, 100)}.${ending}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
