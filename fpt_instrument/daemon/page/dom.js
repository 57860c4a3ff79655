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

export function drawScaleBar(context, canvas, umPerPixel) {
  const most = (canvas.clientWidth / 5) * umPerPixel, decade = 10 ** Math.floor(Math.log10(most));
  const um = decade * [5, 2, 1].find((step) => step * decade <= most), length = um / umPerPixel;
  const x = canvas.clientWidth - length - 24, y = canvas.clientHeight - 34;
  context.fillStyle = "#090c10c0";
  context.fillRect(x - 10, y - 8, length + 20, 32);
  context.fillStyle = "#fff";
  context.fillRect(x, y, length, 3);
  context.textAlign = "center";
  context.fillText(`${+um.toPrecision(2)} µm`, x + length / 2, y + 17);
}
