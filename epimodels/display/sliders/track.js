// A slider that a finger can scroll past. The browser's own moves as soon as it is touched, before
// anyone knows where the finger is going. So the input is left to the keyboard and to screen
// readers, and the element around it takes the pointers.

// In pixels: the width of the thumb, and how much farther across than down a finger has to go.
const THUMB = 16;
const SIDEWAYS = 10;

// `remember` gives a function that undoes what has happened since it was called.
function track(input, remember) {
  const node = element("span", { class: "track" }, input);
  let drag = null;
  const follow = ({ clientX }) => {
    const [{ left, width }, before] = [input.getBoundingClientRect(), input.value];
    if (input.disabled) return;
    input.value = Math.round((input.max * (clientX - left - THUMB / 2)) / (width - THUMB));
    if (input.value !== before) input.oninput();
  };
  node.onpointerdown = (event) => {
    if (!event.isPrimary || event.button) return;
    drag = { start: event, undo: null };
    node.setPointerCapture(event.pointerId);
    node.onpointermove(event);
  };
  node.onpointermove = (event) => {
    if (event.pointerId !== drag?.start.pointerId) return;
    const [across, down] = ["clientX", "clientY"].map((axis) => abs(event[axis] - drag.start[axis]));
    if (event.pointerType === "mouse" || across > down + SIDEWAYS) drag.undo ??= remember();
    if (drag.undo) follow(event);
  };
  node.onpointerup = () => (drag = null);
  // The browser has taken the gesture, to scroll or to zoom.
  node.onpointercancel = () => {
    drag?.undo?.();
    drag = null;
  };
  // A touch that only stops the page from scrolling is no click.
  node.onclick = (event) => {
    if (event.target !== node) return;
    follow(event);
    input.focus({ preventScroll: true });
  };
  return node;
}
