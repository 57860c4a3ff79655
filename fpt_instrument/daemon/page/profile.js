// The profile along the operator's line, and its step height.
import { $, blank, signed } from "./dom.js";

const HINT = $("step-detail").textContent;
let shown = null;

export function showMeasurement(measurement) {
  shown = measurement;
  const step = measurement?.step;
  $("step").textContent = step ? `${signed(step.step_height_nm, 1)} nm` : "–";
  $("step-detail").className = step && !step.reliable ? "warning" : "quiet";
  $("step-detail").textContent = !step ? measurement?.why_no_step ?? HINT
    : step.reliable ? `± ${step.uncertainty_nm.toFixed(1)} nm · ${step.kind} · ISO 5436-1` : "Do not trust this: it rests on unreliable pixels.";
  drawProfile();
}

export function drawProfile() {
  const canvas = $("profile"), context = blank(canvas);
  if (!shown) return;
  const { distance_um: xs, height_nm: zs, reliable } = shown.profile, low = Math.min(...zs), span = Math.max(...zs) - low || 1;
  const toX = (x) => 72 + (x / xs.at(-1)) * (canvas.clientWidth - 104), toY = (z) => 16 + (1 - (z - low) / span) * (canvas.clientHeight - 48);
  for (const share of [0, 0.5, 1]) {
    context.fillStyle = "#2c3641";
    context.fillRect(toX(0), toY(low + share * span), toX(xs.at(-1)) - toX(0), 1);
    Object.assign(context, { fillStyle: "#93a1b0", textAlign: "right" });
    context.fillText(`${+(low + share * span).toFixed(span < 20 ? 1 : 0)} nm`, 64, toY(low + share * span) + 4);
    context.textAlign = "center";
    context.fillText(`${(share * xs.at(-1)).toFixed(1)} µm`, toX(share * xs.at(-1)), canvas.clientHeight - 10);
  }
  Object.assign(context, { strokeStyle: "#3fb6d3", lineWidth: 1.6, fillStyle: "#e5399b" });
  xs.forEach((x, index) => context.lineTo(toX(x), toY(zs[index])));
  context.stroke();
  xs.forEach((x, index) => reliable[index] || context.fillRect(toX(x) - 2, toY(zs[index]) - 2, 4, 4));
}
