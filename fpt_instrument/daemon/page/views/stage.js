// The 3-D scene. It is loaded only when asked for.
import { clamp, roundBelow } from "../numbers.js";
import { reliableValues } from "../store/layer.js";
import * as three from "../vendor/three.min.js";

const RELIEF_SHARE = 0.25;
const LEAST_SPAN_NM = 1;

export class Stage {
  constructor() {
    this.canvas = document.createElement("canvas");
    const context = this.canvas.getContext("webgl2", { antialias: true, preserveDrawingBuffer: true });
    if (!context)
      throw new Error("This browser cannot draw in 3-D: its WebGL is off, or the graphics driver is missing.");
    this.renderer = new three.WebGLRenderer({ canvas: this.canvas, context });
    this.renderer.setClearColor(0x090c10);
    const skin = new three.MeshLambertMaterial({ vertexColors: true, side: three.DoubleSide, flatShading: true });
    this.mesh = new three.Mesh(undefined, skin);
    const sun = new three.DirectionalLight(0xffffff, 2.2);
    sun.position.set(-1, -0.6, 1.6);
    this.scene = new three.Scene().add(this.mesh, sun, new three.AmbientLight(0xffffff, 1.1));
    this.camera = new three.PerspectiveCamera(35, 1, 0.01, 20);
    this.camera.up.set(0, 0, 1);
    this.camera.position.set(0.6, -1.6, 1.25);
    this.controls = new three.OrbitControls(this.camera, this.canvas);
    this.controls.addEventListener("change", () => this.draw());
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  draw() {
    const { clientWidth, clientHeight } = this.canvas;
    if (!clientWidth) return;
    this.renderer.setDrawingBufferSize(clientWidth, clientHeight, devicePixelRatio);
    this.camera.aspect = clientWidth / clientHeight;
    this.camera.zoom = Math.min(1, this.camera.aspect / 1.2);
    this.camera.updateProjectionMatrix();
    this.renderer.render(this.scene, this.camera);
  }

  goHome() {
    this.controls.reset();
  }

  /**
   * All that is reliable fits in view, however rare, and missing points are holes. Returns the stretch of its heights.
   * @param {Piece} piece
   * @param {ImageData} colours
   */
  show(piece, colours) {
    const known = reliableValues(piece).sort();
    const [low = 0, high = 0] = [known[0], known.at(-1)];
    const [, , across, down] = piece.roi;
    const longest = Math.max(across, down);
    const sideNm = 1000 * longest * piece.pixel_size_um;
    const stretch = roundBelow((RELIEF_SHARE * sideNm) / Math.max(high - low, LEAST_SPAN_NM));
    const geometry = new three.PlaneGeometry(across / longest, down / longest, piece.columns - 1, piece.rows - 1);
    piece.values.forEach((value, index) => {
      const height = clamp(Number.isNaN(value) ? low : value, low, high) - (low + high) / 2;
      geometry.attributes.position.setZ(index, (height * stretch) / sideNm);
    });
    const corners = geometry.index?.array ?? [];
    const isMeasured = (/** @type {number} */ first) =>
      [0, 1, 2].every((n) => !Number.isNaN(piece.values[corners[first + n]]));
    geometry.setIndex(Array.from(corners).filter((_, index) => isMeasured(index - (index % 3))));
    const linear = Float32Array.from(colours.data, (each) => (each / 255) ** 2.2);
    geometry.setAttribute("color", new three.BufferAttribute(linear, 4));
    this.mesh.geometry.dispose();
    this.mesh.geometry = geometry;
    this.draw();
    return stretch;
  }
}
