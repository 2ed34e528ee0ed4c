"use strict";

// The rotatable view: an orthographic camera, and the faces of cubes painted from back to front.
const VIEWS = { left: [90, 0], right: [-90, 0], front: [180, 0], top: [0, 90], start: [55, 22] };
const SHELL = JSON.parse(document.getElementById("brain-shell").textContent);
const TINTS = ["#8a5a00", "#3f4fa3"]; // of the two regions' dots and names
const [WIDTH, HEIGHT] = [500, 380];

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const minus = (a, b) => a.map((value, axis) => value - b[axis]);
const chunks = (list, size) => Array.from({ length: list.length / size }, (_, i) => list.slice(i * size, (i + 1) * size));

// The four-cornered pieces between each ring and the next, with their outward normals.
function tiles(rings) {
  return rings.slice(1).flatMap((below, row) => below.map((_, k) => {
    const next = (k + 1) % below.length;
    const points = [rings[row][k], below[k], below[next], rings[row][next]];
    const [a, b] = [minus(points[2], points[0]), minus(points[3], points[1])];
    const normal = [0, 1, 2].map((i) => a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);
    return { points, normal: normal.map((value) => value / (Math.hypot(...normal) || 1)) };
  }));
}

function buildScene(data) {
  const worlds = data.regions.map(({ affine }) => (p) => affine.map((row) => dot(row, p) + row[3]));
  const normals = worlds.map((world) => data.corners.map((corners) => {
    const outward = minus(world(corners[0].map((value, axis) => value + corners[2][axis])), world([0, 0, 0]));
    return outward.map((value) => value / Math.hypot(...outward));
  }));
  const faces = data.solids.flatMap((solid, index) =>
    chunks(solid.cells, 4).flatMap((cell) =>
      data.corners.flatMap((corners, side) => {
        if (!(cell[3] & (1 << side))) return [];
        const world = worlds[solid.region];
        const points = corners.map((corner) => world(corner.map((value, axis) => value + cell[axis])));
        return [{ solid: index, normal: normals[solid.region][side], centre: world(cell), points }];
      })));
  return {
    ...data, faces,
    regions: data.regions.map((region, index) => ({ ...region, dots: chunks(region.dots, 3).map(worlds[index]) })),
    brain: tiles(SHELL.map((ring) => chunks(ring, 3))),
  };
}

function makeCamera(scene, { turn, tilt, brain }) {
  const [a, b] = [turn, tilt].map((degrees) => (degrees * Math.PI) / 180);
  const right = [Math.cos(a), -Math.sin(a), 0];
  const up = [Math.sin(a) * Math.sin(b), Math.cos(a) * Math.sin(b), Math.cos(b)];
  const toward = [-Math.sin(a) * Math.cos(b), -Math.cos(a) * Math.cos(b), Math.sin(b)];
  const points = [...scene.regions.flatMap((region) => region.dots), ...(brain ? scene.brain.map((tile) => tile.points[0]) : [])];
  const middle = [0, 1, 2].map((axis) => {
    const values = points.map((p) => p[axis]);
    return (Math.min(...values) + Math.max(...values)) / 2;
  });
  const cube = Math.max(...scene.regions.map(({ affine }) => Math.hypot(...affine.map((row) => row[0]))));
  const scale = (0.47 * HEIGHT) / (Math.max(...points.map((p) => Math.hypot(...minus(p, middle)))) + cube);
  const project = (p) => [WIDTH / 2 + scale * dot(minus(p, middle), right), HEIGHT / 2 - scale * dot(minus(p, middle), up)];
  return { right, up, toward, project };
}

function trace(pen, points) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  pen.closePath();
}

function write(pen, text, [x, y], colour) {
  Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 3 });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

// A pale solid with a rim, behind all else.
function drawBrain(pen, scene, camera) {
  const front = scene.brain.filter((tile) => dot(tile.normal, camera.toward) > 0);
  front.sort((a, b) => dot(minus(a.points[0], b.points[0]), camera.toward));
  Object.assign(pen, { strokeStyle: "#aab4be", lineWidth: 2.6 });
  for (const tile of front) {
    trace(pen, tile.points.map(camera.project));
    pen.stroke();
  }
  pen.lineWidth = 0.8;
  for (const tile of front) {
    const light = 222 + 28 * dot(tile.normal, camera.toward);
    pen.fillStyle = pen.strokeStyle = `rgb(${light}, ${light + 2}, ${light + 4})`;
    trace(pen, tile.points.map(camera.project));
    pen.fill();
    pen.stroke();
  }
}

// Regions hide each other from some angles, so their names stand in a key, in the tint of their dots.
function drawSurroundings(pen, scene, camera) {
  scene.regions.forEach((region, index) => {
    pen.fillStyle = `${TINTS[index]}55`;
    for (const [x, y] of region.dots.map(camera.project)) pen.fillRect(x - 0.9, y - 0.9, 1.8, 1.8);
    pen.textAlign = "left";
    write(pen, `${"AB"[index]}: ${region.name}`, [10, 15 + 15 * index], TINTS[index]);
    pen.textAlign = "center";
  });
  for (const axis of [0, 1, 2]) {
    const tip = (length) => [36 + length * camera.right[axis], HEIGHT - 36 - length * camera.up[axis]];
    if (Math.abs(camera.toward[axis]) > 0.97) continue;
    Object.assign(pen, { strokeStyle: "#5f6b77", lineWidth: 1 });
    trace(pen, [tip(0), tip(18)]);
    pen.stroke();
    write(pen, scene.axes[axis], tip(27), "#5f6b77");
  }
}

function drawFindings(pen, scene, camera, links) {
  const shown = new Set(links.flatMap((link) => link.ends));
  const faces = scene.faces.filter((face) => shown.has(face.solid) && dot(face.normal, camera.toward) > 0);
  pen.lineWidth = 0.5;
  for (const face of faces.sort((a, b) => dot(minus(a.centre, b.centre), camera.toward))) {
    const light = 0.68 + 0.3 * dot(face.normal, camera.toward) + 0.2 * dot(face.normal, camera.up);
    const rgb = scene.solids[face.solid].colour.match(/\w\w/g).map((hex) => parseInt(hex, 16) * light);
    pen.fillStyle = pen.strokeStyle = `rgb(${rgb})`;
    trace(pen, face.points.map(camera.project));
    pen.fill();
    pen.stroke();
  }
  for (const link of links) {
    Object.assign(pen, { strokeStyle: link.colour, lineWidth: 1.5 });
    pen.setLineDash(link.dashed ? [5, 4] : []);
    pen.beginPath();
    for (const end of link.ends) pen.lineTo(...camera.project(scene.solids[end].centre));
    pen.stroke();
  }
  pen.setLineDash([]);
  const named = []; // the nearest first; a name that would cover another is left out
  for (const solid of [...shown].map((index) => scene.solids[index]).sort((a, b) => dot(minus(b.centre, a.centre), camera.toward))) {
    const [x, y] = camera.project(solid.centre);
    const text = shown.size > 2 ? solid.name : `${solid.name}, ${scene.regions[solid.region].name}`;
    const half = pen.measureText(text).width / 2 + 3;
    if (named.some((other) => Math.abs(other.x - x) < half + other.half && Math.abs(other.y - y) < 12)) continue;
    named.push({ x, y, half });
    write(pen, text, [x, y - 17], TINTS[solid.region]);
  }
}

function startViewer(figure) {
  const scene = buildScene(JSON.parse(figure.querySelector("script").textContent));
  const [canvas, choice, brain] = ["canvas", "select", "input"].map((tag) => figure.querySelector(tag));
  let [turn, tilt] = scene.flat ? VIEWS.top : VIEWS.start;

  function draw(target = canvas, density = 2) {
    [target.width, target.height] = [WIDTH * density, HEIGHT * density];
    const pen = target.getContext("2d");
    pen.scale(density, density);
    Object.assign(pen, { fillStyle: "#fff", font: "11px sans-serif", textAlign: "center", textBaseline: "middle", lineJoin: "round" });
    pen.fillRect(0, 0, WIDTH, HEIGHT);
    const camera = makeCamera(scene, { turn, tilt, brain: brain?.checked });
    if (brain?.checked) drawBrain(pen, scene, camera);
    drawSurroundings(pen, scene, camera);
    drawFindings(pen, scene, camera, choice?.value ? [scene.links[choice.value]] : scene.links);
    return target;
  }
  function rotate(across, down) {
    turn += across;
    tilt = Math.min(90, Math.max(-90, tilt + down));
    draw();
  }

  let last = null;
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    last = event;
  });
  canvas.addEventListener("lostpointercapture", () => (last = null));
  canvas.addEventListener("pointermove", (event) => {
    if (!last) return;
    rotate(0.6 * (last.clientX - event.clientX), 0.6 * (event.clientY - last.clientY));
    last = event;
  });
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [10, 0], ArrowRight: [-10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] }[event.key];
    if (!step) return;
    event.preventDefault();
    rotate(...step);
  });
  figure.addEventListener("change", () => draw());
  figure.querySelector(".controls").addEventListener("click", ({ target: { dataset } }) => {
    if (dataset.view) {
      [turn, tilt] = VIEWS[dataset.view];
      draw();
    } else if (dataset.save) {
      const href = draw(document.createElement("canvas"), 6).toDataURL();
      Object.assign(document.createElement("a"), { href, download: dataset.save }).click();
    }
  });
  draw();
}

document.querySelectorAll("figure.viewer").forEach(startViewer);
