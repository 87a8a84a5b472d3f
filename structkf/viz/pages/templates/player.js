// Draws the structure at any instant. It fills its own pixels, so it needs no WebGL.
(() => {
  "use strict";
  const $ = (id) => document.getElementById(id);
  const data = JSON.parse($("player-data").textContent);
  const unpack = (text, Type) =>
    new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const points = unpack(data.points, Float32Array), count = points.length / 3;
  const Index = count <= 65536 ? Uint16Array : Uint32Array;
  const [triangles, edges, grid] = [data.triangles, data.edges, data.grid].map((t) => unpack(t, Index));
  const fixed = unpack(data.fixed, Uint8Array), colours = unpack(data.colours, Uint8Array);
  const loads = data.loads.map((load) => ({ ...load, shares: unpack(load.shares, Float32Array) }));
  const field = (data.field?.parts ?? []).map((part) => ({
    shares: unpack(part.shares, Float32Array),
    vertices: unpack(part.vertices, Index),
    weights: unpack(part.weights, Float32Array),
  }));
  const motion = data.motion, frames = data.times.length;
  const shapes = motion && unpack(motion.shapes, Int8Array);
  const amounts = motion && unpack(motion.amounts, Float32Array);
  const [view, strip, slider] = [$("view"), $("strip"), $("slider")];
  const shift = new Float32Array(3 * count), values = new Float32Array(count);
  const screen = new Float32Array(3 * count);
  const INK = "#1c2430", GREEN = "#00805e", RED = "#c8401f", MUTED = "#5b6675";
  const SUPPORT = [124, 136, 153], LINE = [91, 102, 117, 255];
  const MOST_ZOOM = 20, STEP = 1.4;
  // The pan is in heights of the picture, so that it outlasts a change of the window's size.
  let turn = 0, tilt = 0, zoom = 1, pan = [0, 0], focus = [0, 0], timer = null, pending = false;

  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const plus = (a, b, k) => a.map((x, i) => x + k * b[i]);
  const digits = (x) => String(Number(x.toPrecision(3)));
  const coloursMotion = () => $("colour").value === "motion";

  // About the structure's own upward axis, by Rodrigues' formula, then about the screen's x.
  function rotated(p) {
    const n = data.upward, c = Math.cos(turn), s = Math.sin(turn);
    const across = [n[1] * p[2] - n[2] * p[1], n[2] * p[0] - n[0] * p[2], n[0] * p[1] - n[1] * p[0]];
    const [x, y, z] = p.map((v, i) => v * c + across[i] * s + n[i] * dot(n, p) * (1 - c));
    return [x, y * Math.cos(tilt) - z * Math.sin(tilt), y * Math.sin(tilt) + z * Math.cos(tilt)];
  }

  // The box that holds the structure, its rulers and its longest arrows in the first view.
  const low = [Infinity, Infinity], high = [-Infinity, -Infinity];
  const include = (p, margin) => [0, 1].forEach((i) => {
    low[i] = Math.min(low[i], p[i] - margin);
    high[i] = Math.max(high[i], p[i] + margin);
  });
  for (let v = 0; v < count; v++) include(points.subarray(3 * v), motion ? 0.04 : 0.02);
  for (const load of loads)
    for (const a of load.arrows) include(plus(a.point, a.vector, a.side), 0.06);
  for (const load of loads) for (const [, end] of load.cone) include(plus(load.arrows[0].point, end, 1), 0.03);
  for (const ruler of data.rulers) for (const end of ruler.segments[0]) include(end, 0.06);
  view.style.aspectRatio = Math.min(3, Math.max(1.9, (high[0] - low[0]) / (high[1] - low[1])));

  function fitted(canvas) {
    const ratio = Math.min(2, Math.max(1.5, devicePixelRatio));
    canvas.width = Math.max(1, Math.round(canvas.clientWidth * ratio));
    canvas.height = Math.max(1, Math.round(canvas.clientHeight * ratio));
    const pen = canvas.getContext("2d");
    pen.font = `${13 * ratio}px system-ui, sans-serif`;
    pen.lineJoin = "round";
    return [pen, canvas.width, canvas.height, ratio];
  }

  function computeFields(frame) {
    shift.fill(0);
    values.fill(0);
    const rank = motion ? amounts.length / frames : 0;
    for (let r = 0; r < rank; r++) {
      const amount = amounts[frame * rank + r], start = 3 * count * r;
      for (let i = 0; i < 3 * count; i++) shift[i] += amount * shapes[start + i];
    }
    if (coloursMotion()) {
      for (let v = 0; v < count; v++) values[v] = dot(shift.subarray(3 * v), data.upward);
      return;
    }
    for (const { shares, vertices, weights } of field)
      vertices.forEach((v, i) => (values[v] += shares[frame] * weights[i]));
  }

  function fillTriangles(pixels, depth, width, height) {
    for (let t = 0; t < triangles.length; t += 3) {
      const a = triangles[t], b = triangles[t + 1], c = triangles[t + 2];
      const x0 = screen[3 * a], y0 = screen[3 * a + 1], z0 = screen[3 * a + 2];
      const x1 = screen[3 * b] - x0, y1 = screen[3 * b + 1] - y0, z1 = screen[3 * b + 2] - z0;
      const x2 = screen[3 * c] - x0, y2 = screen[3 * c + 1] - y0, z2 = screen[3 * c + 2] - z0;
      const nx = y1 * z2 - z1 * y2, ny = z1 * x2 - x1 * z2, area = x1 * y2 - y1 * x2;
      if (!area) continue;
      const facing = Math.abs(dot(data.light, [nx, -ny, area])) / Math.hypot(nx, ny, area);
      const light = 0.5 + 0.58 * facing;
      const left = Math.max(0, Math.ceil(x0 + Math.min(0, x1, x2)));
      const right = Math.min(width - 1, x0 + Math.max(0, x1, x2));
      const bottom = Math.min(height - 1, y0 + Math.max(0, y1, y2));
      for (let y = Math.max(0, Math.ceil(y0 + Math.min(0, y1, y2))); y <= bottom; y++)
        for (let x = left; x <= right; x++) {
          const u = ((x - x0) * y2 - (y - y0) * x2) / area;
          const v = ((y - y0) * x1 - (x - x0) * y1) / area;
          const i = y * width + x, z = z0 + u * z1 + v * z2;
          if (u < -1e-4 || v < -1e-4 || u + v > 1.0001 || z <= depth[i]) continue;
          depth[i] = z;
          const value = values[a] + u * (values[b] - values[a]) + v * (values[c] - values[a]);
          const entry = 3 * Math.max(0, Math.min(255, Math.floor(128 + 128 * value)));
          for (let k = 0; k < 3; k++)
            pixels[4 * i + k] = light * (fixed[a] ? SUPPORT[k] : colours[entry + k]);
          pixels[4 * i + 3] = 255;
        }
    }
  }

  function strokeEdges(edges, opacity, pixels, depth, width, height) {
    for (let e = 0; e < edges.length; e += 2) {
      const a = screen.subarray(3 * edges[e]), b = screen.subarray(3 * edges[e + 1]);
      const beyond = (k, size) => Math.max(a[k], b[k]) < 0 || Math.min(a[k], b[k]) > size;
      if (beyond(0, width) || beyond(1, height)) continue;
      const steps = Math.ceil(Math.hypot(b[0] - a[0], b[1] - a[1])) || 1;
      for (let s = 0; s < steps; s++) {
        const [x, y, z] = [0, 1, 2].map((k) => Math.round(a[k] + ((b[k] - a[k]) * s) / steps));
        const i = y * width + x;
        if (x < 0 || x >= width || y < 0 || y >= height || z + 3 < depth[i]) continue;
        if (pixels[4 * i + 3] || opacity === 1)
          LINE.forEach((c, k) => (pixels[4 * i + k] += (k < 3 ? opacity : 1) * (c - pixels[4 * i + k])));
      }
    }
  }

  function drawArrow(pen, [x0, y0], [x1, y1], width) {
    const length = Math.hypot(x1 - x0, y1 - y0), head = Math.min(5 * width, 0.6 * length);
    pen.save();
    pen.translate(x1, y1);
    pen.rotate(Math.atan2(y1 - y0, x1 - x0));
    pen.fillStyle = INK;
    pen.fillRect(-length, -head / 9, length - 0.9 * head, head / 4.5);
    pen.fill(new Path2D(`M0 0L${-head} ${head / 3}V${-head / 3}Z`));
    pen.restore();
  }

  function drawDot(pen, [x, y], colour, ratio) {
    Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 2 * ratio });
    pen.beginPath();
    pen.arc(x, y, 4 * ratio, 0, 7);
    pen.stroke();
    pen.fill();
  }

  // What the labels of one picture must keep off, and how they are written.
  function lettering(pen, width, height, ratio) {
    const taken = [], line = 18 * ratio;
    const inside = (x, y, w = 0, h = 0) => x >= w && x <= width - w && y >= h && y <= height - h;
    const free = ([x, y, w, h]) =>
      inside(x, y, w, h) && taken.every(([u, v, a, b]) => Math.abs(x - u) >= w + a || Math.abs(y - v) >= h + b);
    const keepOff = (from, to, radius) => {
      const steps = Math.min(200, Math.ceil(Math.hypot(to[0] - from[0], to[1] - from[1]) / radius)) || 1;
      for (let s = 0; s <= steps; s++)
        taken.push([...[0, 1].map((k) => from[k] + ((to[k] - from[k]) * s) / steps), radius, radius]);
    };
    const box = (text, [x, y], angle, reach) => {
      const half = [pen.measureText(text).width / 2 + 3 * ratio, line / 2];
      const way = [Math.cos(angle), Math.sin(angle)], end = plus([x, y], way, reach * ratio);
      return [...end.map((c, k) => c + half[k] * Math.max(-1, Math.min(1, 2 * way[k]))), ...half, end];
    };
    const write = (text, [x, y, w, h], colour) => {
      taken.push([x, y, w, h]);
      Object.assign(pen, { fillStyle: "#fff", textAlign: "center", textBaseline: "middle" });
      pen.fillRect(x - w, y - h, 2 * w, 2 * h);
      pen.fillStyle = colour;
      pen.fillText(text, x, y);
    };
    const beside = (text, at, angle, reach) => {
      const place = box(text, at, angle, reach);
      if (!free(place)) return false;
      write(text, place, MUTED);
      return true;
    };
    const label = (text, at, angle, colour) => {
      if (!inside(at[0], at[1])) return;
      for (const reach of [13, 28, 48, 75])
        for (const eighths of [0, 1, -1, 2, -2, 3, -3, 4]) {
          const place = box(text, at, angle + (eighths * Math.PI) / 4, reach);
          if (!free(place)) continue;
          stroke(pen, [at, place[4]], colour, ratio);
          keepOff(at, place[4], 2 * ratio);
          return write(text, place, colour);
        }
    };
    return { keepOff, beside, label };
  }

  function stroke(pen, corners, colour, thickness) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness });
    pen.stroke(new Path2D("M" + corners.map(([x, y]) => [x, y]).join("L")));
  }

  function drawRulers(pen, project, text, covered, ratio) {
    pen.globalCompositeOperation = "destination-over";
    for (const { segments } of data.rulers)
      for (const ends of segments) stroke(pen, ends.map((p) => project(p)), MUTED, ratio);
    pen.globalCompositeOperation = "source-over";
    for (const { name, segments, numbers, outward } of data.rulers) {
      const middle = plus(plus(outward, segments[0][0], 0.5), segments[0][1], 0.5);
      const [from, to] = [middle, plus(middle, outward, 1)].map((p) => project(p));
      const angle = Math.atan2(to[1] - from[1], to[0] - from[0]);
      for (const [tip, number] of numbers)
        if (!covered(project(tip))) text.beside(number, project(tip), angle, 1);
      const reaches = numbers.length ? [22, 36, 50] : [10, 22];
      if (!covered(from)) for (const reach of reaches) if (text.beside(name, from, angle, reach)) break;
    }
  }

  function drawStructure(frame) {
    const [pen, width, height, ratio] = fitted(view);
    const scale = zoom * Math.min(width / (high[0] - low[0]), height / (high[1] - low[1]));
    const [ex, ey, ez] = [[1, 0, 0], [0, 1, 0], [0, 0, 1]].map(rotated);
    const swing = motion && $("deform").checked ? motion.swing : 0;
    const project = (p, v) => {
      const [x, y, z] = v === undefined ? p : [0, 1, 2].map((k) => p[k] + swing * shift[3 * v + k]);
      return [
        width / 2 + pan[0] * height + scale * (x * ex[0] + y * ey[0] + z * ez[0] - (low[0] + high[0]) / 2),
        height / 2 + pan[1] * height - scale * (x * ex[1] + y * ey[1] + z * ez[1] - (low[1] + high[1]) / 2),
        scale * (x * ex[2] + y * ey[2] + z * ez[2]),
      ];
    };
    for (let v = 0; v < count; v++) screen.set(project(points.subarray(3 * v), v), 3 * v);
    const image = pen.createImageData(width, height);
    const depth = new Float32Array(width * height).fill(-Infinity);
    fillTriangles(image.data, depth, width, height);
    strokeEdges(grid, 0.16, image.data, depth, width, height);
    strokeEdges(edges, 1, image.data, depth, width, height);
    pen.putImageData(image, 0, 0);
    for (const dash of data.guides) stroke(pen, dash.map((p) => project(p)), MUTED, ratio);
    for (const ends of data.region.border)
      stroke(pen, ends.map((end) => project(end.point, end.vertex)), data.inks.region, 2 * ratio);
    for (const { point, vertex } of data.region.dots) drawDot(pen, project(point, vertex), data.inks.region, ratio);
    const text = lettering(pen, width, height, ratio), labels = [];
    text.keepOff([width - 20 * ratio, 0], [width - 20 * ratio, 95 * ratio], 20 * ratio); // the buttons
    for (const load of loads) {
      const share = load.shares[frame];
      const thickness = scale / zoom / (load.small ? 220 : 120);
      if (Math.abs(share) > 0.03)
        for (const side of load.cone) {
          const { point, vertex } = load.arrows[0];
          const line = side.map((p) => project(plus(point, p, Math.abs(share) / zoom), vertex));
          stroke(pen, line, data.inks.cone, ratio);
          text.keepOff(...line, 3 * ratio);
        }
      const ends = load.arrows.map((arrow) => {
        const a = load.path ? { ...arrow, ...load.path[frame] } : arrow;
        const near = project(a.point, a.vertex);
        // An arrow keeps its length on the screen, so that zooming in does not lose its label.
        const far = project(plus(a.point, a.vector, (a.side * Math.abs(share)) / zoom), a.vertex);
        if (Math.abs(share) > 0.03) {
          drawArrow(pen, ...(a.side * share > 0 ? [near, far] : [far, near]), thickness);
          text.keepOff(near, far, Math.min(1.7 * thickness, 12 * ratio));
        }
        return far;
      });
      const top = ends.reduce((top, end) => (end[1] < top[1] ? end : top));
      if (Math.abs(share) > (load === loads[0] ? 0.03 : load.colour ? 0.3 : 1))
        labels.push([`${load.name}  ${digits(share * load.limit)} ${load.unit}${load.remark}`, top, -Math.PI / 2, INK]);
    }
    for (const sensor of data.sensors) {
      const at = project(sensor.point, sensor.vertex);
      drawDot(pen, at, GREEN, ratio);
      text.keepOff(at, at, 5 * ratio);
      if (data.sensors.length <= 24 * zoom) labels.push([sensor.name, at, Math.PI / 2, GREEN]);
    }
    const [x, y] = project(loads[0].arrows[0].point), seen = x > 0 && x < width && y > 0 && y < height;
    focus = seen ? [(x - width / 2) / height, y / height - 0.5] : [0, 0];
    const covered = ([x, y]) => depth[Math.round(y) * width + Math.round(x)] > -Infinity;
    drawRulers(pen, project, text, covered, ratio);
    for (const label of labels) text.label(...label);
  }

  function drawStrip(frame) {
    const [pen, width, height, ratio] = fitted(strip);
    const charted = loads.filter((load) => load.colour).reverse();
    const all = charted.flatMap((load) => [...load.shares]);
    const bottom = Math.min(0, ...all), range = Math.max(0, ...all) - bottom || 1;
    const x = (k) => 8 * ratio + ((width - 16 * ratio) * k) / (frames - 1);
    const y = (share) => height * (0.94 - (0.88 * (share - bottom)) / range);
    const line = (corners, colour, thickness) => stroke(pen, corners, colour, thickness * ratio);
    line([[x(0), y(0)], [x(frames - 1), y(0)]], "#dfe3e9", 1);
    for (const load of charted) line([...load.shares].map((s, k) => [x(k), y(s)]), load.colour, 1.5);
    line([[x(frame), 0], [x(frame), height]], RED, 1.5);
  }

  function draw() {
    pending = false;
    const frame = Number(slider.value), limit = coloursMotion() ? motion.limit : data.field?.limit;
    $("scale").hidden = !limit;
    computeFields(frame);
    drawStructure(frame);
    drawStrip(frame);
    $("low").textContent = "−" + limit;
    $("high").textContent = "+" + limit;
    $("now").textContent = data.times[frame];
    slider.setAttribute("aria-valuetext", data.times[frame]);
  }

  function redraw() {
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  }

  // Where a pointer is, from the middle of the picture and in its heights.
  function under(event) {
    const box = view.getBoundingClientRect();
    return [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2].map((c) => c / box.height);
  }

  // What lies at `about` stays there. The buttons close in on the strongest load.
  function zoomBy(factor, about = focus) {
    const next = Math.max(0.5, Math.min(MOST_ZOOM, zoom * factor));
    pan = plus(about, plus(pan, about, -1), next / zoom);
    zoom = next;
    redraw();
  }

  function play(on) {
    clearInterval(timer);
    const advance = () => {
      slider.value = (Number(slider.value) + Math.ceil(frames / 300)) % frames;
      redraw();
    };
    timer = on ? setInterval(advance, 50) : null;
    $("play").textContent = on ? "Pause" : "Play";
  }

  const stops = [0, 32, 64, 96, 128, 160, 192, 224, 255];
  const shades = stops.map((i) => `rgb(${colours.subarray(3 * i, 3 * i + 3)})`);
  $("bar").style.background = `linear-gradient(to right, ${shades})`;
  slider.oninput = () => (play(false), draw());
  $("play").onclick = () => play(timer === null);
  $("colour").onchange = draw;
  if (motion) $("deform").onchange = draw;
  $("closer").onclick = () => zoomBy(STEP);
  $("farther").onclick = () => zoomBy(1 / STEP);
  $("reset").onclick = view.ondblclick = () => (([turn, tilt, zoom, pan] = [0, 0, 1, [0, 0]]), redraw());
  const pointers = new Map();
  view.onpointerdown = (event) => {
    if (event.button) return;
    pointers.set(event.pointerId, under(event));
    if (event.isTrusted) view.setPointerCapture(event.pointerId);
  };
  view.onpointerup = view.onpointercancel = (event) => pointers.delete(event.pointerId);
  view.onpointermove = (event) => {
    const before = pointers.get(event.pointerId), now = under(event);
    if (!before) return;
    pointers.set(event.pointerId, now);
    const moved = plus(now, before, -1), other = [...pointers.values()].find((p) => p !== now);
    if (other) {
      const apart = (p) => Math.hypot(...plus(p, other, -1)) || 1e-3;
      zoomBy(apart(now) / apart(before), other);
    } else if (event.shiftKey) pan = plus(pan, moved, 1);
    else [turn, tilt] = plus([turn, tilt], moved, Math.PI);
    redraw();
  };
  // Until the picture is clicked the wheel scrolls the page. A touchpad's pinch comes with Ctrl.
  view.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && document.activeElement !== view) return;
    event.preventDefault();
    zoomBy(STEP ** Math.max(-1, Math.min(1, -event.deltaY / (event.deltaMode ? 3 : 100))), under(event));
  }, { passive: false });
  view.onkeydown = (event) => {
    const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!way) return;
    event.preventDefault();
    [turn, tilt] = plus([turn, tilt], way, Math.PI / 18);
    redraw();
  };
  addEventListener("resize", redraw);
  $("player").hidden = false;
  draw();
})();
