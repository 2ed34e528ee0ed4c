"use strict";

// Pointing at a person's dot names them. A picture lists its dots as: who, then x and y in thousandths.
const PEOPLE = JSON.parse(document.getElementById("people").textContent);
const REACH = 9; // pixels

function nearestDot(image, dots, event) {
  const box = image.getBoundingClientRect();
  let nearest = null;
  for (let at = 0; at < dots.length; at += 3) {
    const [x, y] = [(dots[at + 1] * box.width) / 1000, (dots[at + 2] * box.height) / 1000];
    const distance = Math.hypot(box.left + x - event.clientX, box.top + y - event.clientY);
    if (distance < (nearest?.distance ?? REACH)) nearest = { name: PEOPLE.names[dots[at]], x, y, distance };
  }
  return nearest;
}

for (const image of document.querySelectorAll("img[data-dots]")) {
  const dots = JSON.parse(image.dataset.dots);
  const tag = Object.assign(document.createElement("span"), { className: "dot-name screen", hidden: true });
  image.after(tag);
  let named = null; // a finger names a dot with its first tap, and opens the report with its second
  const name = (event) => {
    const dot = nearestDot(image, dots, event);
    named = dot?.name;
    tag.hidden = !dot;
    image.style.cursor = dot && PEOPLE.linked ? "pointer" : "";
    if (!dot) return;
    tag.textContent = dot.name;
    Object.assign(tag.style, { left: `${dot.x}px`, top: `${dot.y}px` });
  };
  image.addEventListener("pointermove", name);
  image.addEventListener("mouseleave", () => (tag.hidden = true));
  image.addEventListener("click", (event) => {
    const before = named;
    name(event);
    if (named && named === before && PEOPLE.linked) location.href = `../../${encodeURIComponent(named)}.html`;
  });
}
