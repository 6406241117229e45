// Zooming and panning a chart by mouse, touch and keyboard.

const KEYS = {
  ArrowLeft: (view) => view.pan(-0.25),
  ArrowRight: (view) => view.pan(0.25),
  "+": (view) => view.zoom(0.5),
  "=": (view) => view.zoom(0.5),
  "-": (view) => view.zoom(2),
  End: (view) => view.home(),
};
const SLACK = 4; // pixels that a click or a tap may slip

/** `chart` takes the focus, and `area` is the part of it that spans the view's range of time. */
export function steer(chart, area, view) {
  const pointers = new Map(); // the last x of each that is down
  const share = (x) => (x - area.getBoundingClientRect().left) / area.clientWidth;
  let moving = false;

  chart.addEventListener("keydown", (event) => {
    if (!Object.hasOwn(KEYS, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    KEYS[event.key](view);
  });
  // Plots fill the page, so the wheel must go on scrolling it until a plot has been chosen.
  area.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && document.activeElement !== chart) return;
    event.preventDefault();
    if (event.deltaY) view.zoom(2 ** Math.max(-1, Math.min(1, event.deltaY / (event.deltaMode ? 6 : 200))), share(event.clientX));
  }, { passive: false });
  area.addEventListener("dblclick", (event) => view.zoom(0.25, share(event.clientX)));
  area.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    pointers.set(event.pointerId, event.clientX);
    area.setPointerCapture(event.pointerId);
    moving = false;
  });
  area.addEventListener("pointermove", ({ pointerId, clientX }) => {
    const last = pointers.get(pointerId);
    if (last === undefined || Math.abs(clientX - last) < (moving ? 1 : SLACK)) return;
    moving = true;
    const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
    const gap = (x) => Math.max(20, Math.abs(x - other));
    if (other === undefined) view.pan((last - clientX) / area.clientWidth);
    else view.zoom(gap(last) / gap(clientX), share(other));
    pointers.set(pointerId, clientX);
  });
  area.addEventListener("lostpointercapture", ({ pointerId }) => pointers.delete(pointerId));
}
