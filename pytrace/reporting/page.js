"use strict";
// Names only ever reach the page through textContent, so none can become markup.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

function add(parent, tag, text, attributes = {}) {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

// A row is a list of cells, and a cell is a value or [estimate, lower, upper].
function speciesTable({ columns, rows }) {
  const shown = 25;
  const [head, body] = ["thead", "tbody"].map((tag) => add(byId("species"), tag, ""));
  const value = (cell) => (Array.isArray(cell) ? cell[0] : cell);
  function draw() {
    const wanted = byId("search").value.trim().toLowerCase();
    const found = rows.filter((row) => row.some((cell) => typeof cell === "string" && cell.toLowerCase().includes(wanted)));
    body.replaceChildren();
    for (const row of found.slice(0, shown)) {
      const line = add(body, "tr", "");
      for (const cell of row) {
        const interval = Array.isArray(cell) && { title: `${cell[1]} to ${cell[2]}`, class: cell[1] * cell[2] > 0 ? "clear" : "" };
        add(line, "td", value(cell), interval || {});
      }
    }
    byId("matches").textContent = `${Math.min(shown, found.length)} of ${found.length} shown`;
  }
  const titles = add(head, "tr", "");
  columns.forEach((name, k) => {
    let direction = 1;
    add(titles, "th", name).addEventListener("click", () => {
      direction = -direction;
      rows.sort((a, b) => direction * ((value(a[k]) > value(b[k])) - (value(a[k]) < value(b[k]))));
      draw();
    });
  });
  byId("search").addEventListener("input", draw);
  draw();
}

// A node is [name, weight in each group, children].
function wheel({ groups, root }) {
  const colours = ["#56B4E9", "#E69F00", "#5FC4A4", "#CC79A7", "#F0E442", "#E58B4C", "#8FB8D8", "#BBBBBB"];
  const [svg, choice, hole, ring, rings] = [byId("wheel"), byId("group"), 52, 86, 4];
  const at = (radius, angle) => `${radius * Math.sin(angle)} ${-radius * Math.cos(angle)}`;
  const weight = (node) => node[1][choice.selectedIndex];
  const short = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}\u2026` : name);
  let trail = [root];
  groups.forEach((name) => add(choice, "option", name));

  function zoom(path) {
    trail = path;
    const centre = trail.at(-1);
    svg.replaceChildren();
    byId("trail").textContent = `${trail.map((node) => node[0]).join(" \u203a ")}: ${weight(centre).toPrecision(3)} species per sample`;
    sectors(trail, 0, 2 * Math.PI - 1e-4, 0);
    add(svg, "circle", "", { r: hole, fill: "#eee" }).addEventListener("click", () => zoom(trail.slice(0, Math.max(trail.length - 1, 1))));
    add(svg, "text", short(centre[0], 18));
  }

  function sectors(path, start, span, depth, inherited) {
    const [inner, outer] = [hole + depth * ring, hole + (depth + 1) * ring];
    path.at(-1)[2].forEach((node, k) => {
      const width = (span * weight(node)) / weight(path.at(-1));
      const [end, wide, colour] = [start + width, Number(width > Math.PI), inherited ?? colours[k % colours.length]];
      if (width * outer > 0.8) {
        const d = `M${at(inner, start)}L${at(outer, start)}A${outer} ${outer} 0 ${wide} 1 ${at(outer, end)}` +
          `L${at(inner, end)}A${inner} ${inner} 0 ${wide} 0 ${at(inner, start)}Z`;
        const sector = add(svg, "path", "", { d, fill: colour, "fill-opacity": 1 - 0.17 * depth });
        add(sector, "title", `${node[0]}: ${((100 * weight(node)) / weight(trail.at(-1))).toPrecision(3)}%`);
        sector.addEventListener("click", () => node[2].length && zoom([...path, node]));
        if (width * (inner + ring / 3) > 10) {
          const [middle, degrees] = [start + width / 2, ((start + width / 2) * 180) / Math.PI];
          add(svg, "text", short(node[0], 16), { transform: `translate(${at(inner + ring / 2, middle)}) rotate(${degrees + (degrees < 180 ? -90 : 90)})` });
        }
        // Under a taxon that fills the wheel, its own parts get colours of their own.
        if (depth + 1 < rings) sectors([...path, node], start, width, depth + 1, width > 6 ? undefined : colour);
      }
      start = end;
    });
  }
  choice.addEventListener("change", () => zoom(trail));
  zoom(trail);
}

if (data.species) speciesTable(data.species);
if (data.wheel) wheel(data.wheel);
