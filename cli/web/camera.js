// Pans and zooms the map. While it moves only one transform changes, so a large map stays smooth.

const SETTLE_MS = 120;
/** Pixels that a pointer may slip and still click. */
const SLIP = 4;
/** Around the whole network, for its names and the controls. */
const MARGIN = { x: 60, y: 75 };
const MOST_ZOOM = 6;

export class Camera {
  x = 0;
  y = 0;
  zoom = 1;
  /** Until the user moves it, it keeps the whole network in view. */
  #isFitted = true;
  #bounds = null;
  #fittingZoom = 1;
  #settling;

  constructor(frame, world, onSettle) {
    Object.assign(this, { frame, world, onSettle });
    frame.addEventListener("wheel", (event) => {
      event.preventDefault();
      const { left, top } = frame.getBoundingClientRect();
      const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : event.deltaY * 30;
      this.zoomBy(2 ** (-pixels / 300), event.clientX - left, event.clientY - top);
    }, { passive: false });
    frame.addEventListener("pointerdown", (event) => this.#drag(event));
    new ResizeObserver(() => this.#isFitted && this.fit()).observe(frame);
  }

  #drag(start) {
    const [x, y, ended] = [this.x, this.y, new AbortController()];
    const move = (event) => {
      const [right, down] = [event.clientX - start.clientX, event.clientY - start.clientY];
      if (Math.hypot(right, down) < SLIP && !this.frame.hasPointerCapture(start.pointerId)) return;
      // With the capture, the click that ends a drag goes to no node.
      this.frame.setPointerCapture(start.pointerId);
      this.#move(x + right, y + down, this.zoom);
    };
    addEventListener("pointermove", move, { signal: ended.signal });
    for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => ended.abort(), { signal: ended.signal });
  }

  #move(x, y, zoom) {
    Object.assign(this, { x, y, zoom });
    this.#isFitted = false;
    this.world.setAttribute("transform", `translate(${x} ${y}) scale(${zoom})`);
    clearTimeout(this.#settling);
    this.#settling = setTimeout(this.onSettle, SETTLE_MS);
  }

  /** The points that `fit` is to show. */
  hold(points) {
    const span = (axis) => [Math.min(...points.map((it) => it[axis])), Math.max(...points.map((it) => it[axis]))];
    this.#bounds = points.length > 0 ? [span("x"), span("y")] : null;
    if (this.#isFitted) this.fit();
  }

  fit() {
    if (!this.#bounds) return;
    const [[[left, right], [top, bottom]], { clientWidth: width, clientHeight: height }] = [this.#bounds, this.frame];
    const room = (length, margin) => Math.max(length - 2 * margin, length / 2, 1);
    const zoom = Math.min(room(width, MARGIN.x) / (right - left), room(height, MARGIN.y) / (bottom - top), MOST_ZOOM);
    this.#move((width - zoom * (left + right)) / 2, (height - zoom * (top + bottom)) / 2, zoom);
    [this.#isFitted, this.#fittingZoom] = [true, zoom];
    this.onSettle();
  }

  /** A factor of 0 fits. */
  zoomBy(factor, x = this.frame.clientWidth / 2, y = this.frame.clientHeight / 2) {
    if (factor === 0) return this.fit();
    const zoom = Math.min(Math.max(this.zoom * factor, this.#fittingZoom / 2), 2 * MOST_ZOOM);
    this.#move(x - ((x - this.x) * zoom) / this.zoom, y - ((y - this.y) * zoom) / this.zoom, zoom);
  }

  /** Brings a point to the middle, unless it is in view. */
  reveal(point) {
    const [{ x, y }, { clientWidth: width, clientHeight: height }] = [this.onScreen(point), this.frame];
    const isInView = Math.min(x, y, width - x, height - y) > 30;
    if (!isInView) this.#move(this.x + width / 2 - x, this.y + height / 2 - y, this.zoom);
  }

  onScreen({ x, y }) {
    return { x: this.x + x * this.zoom, y: this.y + y * this.zoom };
  }
}
