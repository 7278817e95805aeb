"use strict";
// Labels reach the page only as text nodes.
const index = JSON.parse(document.getElementById("index").textContent);
const [box, matches, found] = ["search", "matches", "found"].map((id) => document.getElementById(id));
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();
const keys = index.names.map(folded);
const byCount = [...keys.keys()].sort((a, b) => index.counts[b] - index.counts[a]);

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function link(item) {
  const button = element("button", element("bdi", index.names[item]));
  button.onclick = () => {
    box.value = index.names[item];
    matches.replaceChildren();
    show(item);
  };
  return button;
}

function section(id, headings, rows, otherwise) {
  const line = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, cell)));
  const lines = rows.map(([item, ...rest]) => line("td", [link(item), ...rest]));
  const made = rows.length ? element("table", line("th", headings), ...lines) : element("p", otherwise);
  made.id = id;
  return element("div", made);
}

function show(item) {
  const companions = index.companions[item].map(([other, met, lift]) => [other, met.toLocaleString("en"), `×${lift}`]);
  const both = element(
    "div",
    section("substitutes", ["Substitute", "Probability", "Meets less by"], index.substitutes[item], "No probable substitute."),
    section("companions", ["Companion", "Sets together", "Against chance"], companions, "No clear companion."),
  );
  both.className = "verdicts";
  const count = `, in ${index.counts[item].toLocaleString("en")} sets`;
  found.replaceChildren(element("h3", element("bdi", index.names[item]), count), both);
}

box.oninput = () => {
  const wanted = folded(box.value);
  const exactness = (item) => (index.names[item] === box.value) + (keys[item] === wanted);
  const items = wanted ? byCount.filter((item) => keys[item].includes(wanted)) : [];
  items.sort((a, b) => exactness(b) - exactness(a));
  matches.replaceChildren(...(items.length > 1 ? ["Also: ", ...items.slice(1, 9).map(link)] : []));
  if (items.length) show(items[0]);
  else found.replaceChildren(wanted ? "No item matches." : "");
};
