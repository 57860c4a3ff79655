// Building the page. Text only ever goes in as text, never as markup.
export const $ = (id) => document.getElementById(id);
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const signed = (value, digits) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const terms = (rows) => rows.flatMap(([term, value]) => [element("dt", {}, term), element("dd", {}, value)]);
export const warningLines = (texts) => texts.map((text) => element("p", { className: "warning" }, text));
export const numberIn = (input) => (Number.isNaN(input.valueAsNumber) ? null : input.valueAsNumber);
export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";

// What must outlive a reload of this tab.
export const recall = (name, otherwise) => JSON.parse(sessionStorage.getItem(name)) ?? otherwise;
export const remember = (name, value) => sessionStorage.setItem(name, JSON.stringify(value));

// Parts of the page tell each other of changes by name.
export const announce = (name, detail) => dispatchEvent(new CustomEvent(`fpt:${name}`, { detail }));
export const on = (name, action) => addEventListener(`fpt:${name}`, reporting(({ detail }) => action(detail)));

// Shows a dialog, which stays open, with the reason, for as long as `action` refuses its fields.
export function ask(dialog, action) {
  const form = dialog.querySelector("form"), problem = form.querySelector(":scope > .warning");
  const [accept, decline] = form.querySelectorAll(".buttons button");
  problem.textContent = "";
  decline.onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    accept.disabled = true;
    await action(form.elements).then(() => dialog.close(), (error) => (problem.textContent = error.message));
    accept.disabled = false;
  };
  dialog.showModal();
  return form.elements;
}

// The button does nothing more until its action has ended.
export function onClick(button, action) {
  button.onclick = reporting(async () => {
    button.disabled = true;
    await Promise.resolve().then(action).finally(() => (button.disabled = false));
  });
}

export function alertWith(text) {
  $("alert-text").textContent = text;
  $("alert").hidden = !text;
}

// Wraps an action so that its failure is shown to the operator.
export const reporting = (action) => async (...args) => {
  try {
    await action(...args);
  } catch (error) {
    alertWith(error.message);
  }
};

// A canvas's context, cleared and scaled so that one unit is one CSS pixel.
export function blank(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  return context;
}

// Fits a region [x, y, width, height] into a canvas, and converts points both ways.
export function fit(canvas, [x, y, width, height]) {
  const scale = Math.min(canvas.clientWidth / width, canvas.clientHeight / height);
  const left = (canvas.clientWidth - width * scale) / 2, top = (canvas.clientHeight - height * scale) / 2;
  return {
    scale,
    toCanvas: (px, py) => [left + (px - x) * scale, top + (py - y) * scale],
    fromEvent: (event) => [x + (event.offsetX - left) / scale, y + (event.offsetY - top) / scale],
  };
}

// `begin` gets the press, and returns a function that gets each later event and whether it is the last.
export function onDrag(canvas, begin) {
  canvas.onpointerdown = (press) => {
    const follow = begin(press);
    if (!follow) return;
    canvas.setPointerCapture(press.pointerId);
    canvas.onpointermove = (event) => follow(event, false);
    canvas.onpointerup = (event) => {
      canvas.onpointermove = canvas.onpointerup = null;
      follow(event, true);
    };
  };
}

export function roundBelow(most) {
  const decade = 10 ** Math.floor(Math.log10(most));
  return +(decade * [5, 2, 1].find((step) => step * decade <= most)).toPrecision(1);
}

export function drawScaleBar(context, canvas, umPerPixel) {
  const um = roundBelow((canvas.clientWidth / 5) * umPerPixel), length = um / umPerPixel;
  const x = canvas.clientWidth - length - 24, y = canvas.clientHeight - 34;
  context.fillStyle = "#090c10c0";
  context.fillRect(x - 10, y - 8, length + 20, 32);
  context.fillStyle = "#fff";
  context.fillRect(x, y, length, 3);
  context.textAlign = "center";
  context.fillText(`${um} µm`, x + length / 2, y + 17);
}
