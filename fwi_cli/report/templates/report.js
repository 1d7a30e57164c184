"use strict";

// Users' words reach the page only as text nodes.
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// A section's slider calls `show` with the section's data and its own value. That returns the label.
function slide(id, show) {
  const section = document.getElementById(id);
  if (!section) return;
  const data = JSON.parse(section.querySelector("script").textContent);
  const slider = section.querySelector("input");
  slider.oninput = () => (section.querySelector("output").textContent = show(section, data, Number(slider.value)));
  slider.oninput();
}

const unpacked = (text) => Int8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const short = (number) => String(Number(number.toPrecision(number > 1e4 ? 8 : 4)));

function panel(title, canvas, down, [label, first, last]) {
  const spans = (texts) => texts.map((text) => element("span", "", text));
  const side = element("div", down.rows ? "down rows" : "down", ...spans(down.labels));
  const foot = element("div", "across", ...spans([short(first), label, short(last)]));
  return element("figure", "", element("figcaption", "", title), element("div", "framed", side, canvas, foot));
}

// Samples are [trace, time], from -127 to 127: blue, through white, to red.
function record(samples, [traces, times]) {
  const canvas = Object.assign(element("canvas", ""), { width: traces, height: times });
  const image = new ImageData(traces, times);
  for (let trace = 0; trace < traces; trace++) {
    for (let time = 0; time < times; time++) {
      const value = Math.max(-1, Math.min(1, samples[trace * times + time] / 127));
      const losses = value > 0 ? [77, 231, 212] : [222, 153, 83];
      image.data.set([...losses.map((loss) => 255 - loss * Math.abs(value)), 255], 4 * (time * traces + trace));
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

// Samples are [trace, frequency]: a row of lines for each frequency.
function spectra(observed, modelled, [traces, rows], width) {
  const canvas = Object.assign(element("canvas", ""), { width: 2 * width, height: 640 });
  const pen = canvas.getContext("2d");
  for (const [samples, colour, thickness] of [[observed, "black", 4], [modelled, "#e02424", 2]]) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness, lineJoin: "round" });
    for (let row = 0; row < rows; row++) {
      pen.beginPath();
      for (let trace = 0; trace < traces; trace++) {
        const height = row + 0.5 - (0.45 * samples[trace * rows + row]) / 127;
        pen.lineTo((canvas.width * trace) / Math.max(traces - 1, 1), (canvas.height * height) / rows);
      }
      pen.stroke();
    }
  }
  return canvas;
}

slide("iterates", (section, { labels, pictures }, index) => {
  section.querySelectorAll("img").forEach((image, parameter) => (image.src = pictures[parameter][index]));
  return labels[index];
});

slide("shots", (section, gathers, index) => {
  const { name, shape, across, times, frequencies, ...packed } = gathers[index];
  const [observed, modelled] = [packed.observed, packed.modelled].map(unpacked);
  const panels = section.querySelector(".panels");
  if (frequencies) {
    const down = { rows: true, labels: frequencies.map((each) => `${short(each)} Hz`) };
    panels.replaceChildren(panel("", spectra(observed, modelled, shape, panels.clientWidth), down, across));
  } else {
    const difference = Int16Array.from(modelled, (value, at) => value - observed[at]);
    const down = { labels: times.map((each) => `${each.toFixed(2)} s`) };
    const all = { Observed: observed, "Modelled in the result": modelled, "Modelled − observed": difference };
    panels.replaceChildren(...Object.entries(all).map(([title, each]) => panel(title, record(each, shape), down, across)));
  }
  return name;
});

for (const image of document.querySelectorAll(".drawn")) image.onclick = () => image.classList.toggle("enlarged");
