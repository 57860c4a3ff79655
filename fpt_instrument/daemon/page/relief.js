// The part of the map that is in view, in three dimensions, with its heights stretched.
import { $, roundBelow } from "./dom.js";
import { AmbientLight, BufferAttribute, DirectionalLight, DoubleSide, Mesh, MeshLambertMaterial, OrbitControls, PerspectiveCamera, PlaneGeometry, Scene, WebGLRenderer } from "./vendor/three.min.js";

const SIDE_PX = 400, RELIEF_SHARE = 0.25;
let stage = null;

function newStage() {
  const context = $("relief").getContext("webgl2", { antialias: true, preserveDrawingBuffer: true });
  if (!context) throw new Error("This browser cannot draw in 3-D: its WebGL is switched off, or the graphics driver is missing.");
  const renderer = new WebGLRenderer({ canvas: $("relief"), context }), scene = new Scene(), camera = new PerspectiveCamera(35, 1, 0.01, 20);
  const mesh = new Mesh(undefined, new MeshLambertMaterial({ vertexColors: true, side: DoubleSide, flatShading: true })), sun = new DirectionalLight(0xffffff, 2.2);
  sun.position.set(-1, -0.6, 1.6);
  scene.add(mesh, sun, new AmbientLight(0xffffff, 1.1));
  renderer.setClearColor(0x090c10);
  camera.up.set(0, 0, 1);
  camera.position.set(0.55, -1.45, 1.15);
  const draw = () => {
    const { clientWidth, clientHeight } = $("relief");
    if (!clientWidth) return;
    renderer.setDrawingBufferSize(clientWidth, clientHeight, devicePixelRatio);
    camera.aspect = clientWidth / clientHeight;
    camera.updateProjectionMatrix();
    renderer.render(scene, camera);
  };
  new OrbitControls(camera, $("relief")).addEventListener("change", draw);
  new ResizeObserver(draw).observe($("relief"));
  return { mesh, draw };
}

// `shape` gives the relief, and `skin` the colours.
export async function drawRelief(shape, skin, roi) {
  stage ??= newStage();
  const longest = Math.max(roi[2], roi[3]), stride = Math.ceil(longest / SIDE_PX);
  const [piece, coloured, [low, high]] = await Promise.all([shape.piece(roi, stride), skin.piece(roi, stride), shape.range()]);
  const sideNm = 1000 * longest * piece.pixel_size_um, stretch = roundBelow((RELIEF_SHARE * sideNm) / (high - low));
  const geometry = new PlaneGeometry(roi[2] / longest, roi[3] / longest, piece.columns - 1, piece.rows - 1);
  piece.values.forEach((value, index) => geometry.attributes.position.setZ(index, ((value - (low + high) / 2) * stretch) / sideNm));
  geometry.setAttribute("color", new BufferAttribute(Float32Array.from(skin.paint(coloured).data, (each) => (each / 255) ** 2.2), 4));
  stage.mesh.geometry.dispose();
  stage.mesh.geometry = geometry;
  stage.draw();
  $("cursor").textContent = `${roi.slice(2).map((count) => (count * piece.pixel_size_um).toFixed(0)).join(" × ")} µm, heights × ${stretch}. Drag to turn.`;
}
