// Pan and zoom for each unit cell. The view is a centre and a width, in micrometres.
for (const figure of document.querySelectorAll("figure.cell")) {
  const [overview, detail, frame, scale] = [".overview", ".detail", ".window", ".scale"].map(
    (selector) => figure.querySelector(selector));
  const boxes = {
    finest: detail.getAttribute("viewBox").split(" ").map(Number),
    whole: detail.dataset.whole.split(" ").map(Number),
  };
  const aspect = () => detail.clientHeight / detail.clientWidth || 0.4;
  const widthToFit = ([, , width, height]) => Math.max(width, height / aspect());
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  let view;

  const show = (x, y, wantedWidth) => {
    const widest = 1.05 * widthToFit(boxes.whole);
    const width = clamp(wantedWidth, widest / 5000, widest);
    view = { x: clamp(x, 0, boxes.whole[2]), y: clamp(y, 0, boxes.whole[3]), width };
    const height = width * aspect();
    const box = { x: view.x - width / 2, y: view.y - height / 2, width, height };
    detail.setAttribute("viewBox", Object.values(box).join(" "));
    for (const [name, value] of Object.entries(box)) frame.setAttribute(name, value);

    const decade = 10 ** Math.floor(Math.log10(width / 5));
    const bar = decade * [5, 2, 1].find((digit) => digit * decade <= width / 4.99);
    scale.style.width = `${(100 * bar) / width}%`;
    scale.textContent = bar >= 1000 ? `${bar / 1000} mm` : `${Number(bar.toPrecision(1))} µm`;
  };
  const fit = (box) => show(box[0] + box[2] / 2, box[1] + box[3] / 2, widthToFit(box));
  const zoom = (factor, about = view) =>
    show(about.x + (view.x - about.x) * factor, about.y + (view.y - about.y) * factor, view.width * factor);
  const pointOf = (event, svg) =>
    new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

  const actions = {
    in: () => zoom(0.5),
    out: () => zoom(2),
    whole: () => fit(boxes.whole),
    finest: () => fit(boxes.finest),
  };
  for (const button of figure.querySelectorAll("button")) {
    button.addEventListener("click", actions[button.dataset.action]);
  }
  overview.addEventListener("click", (event) => {
    const point = pointOf(event, overview);
    show(point.x, point.y, view.width);
  });
  detail.addEventListener("dblclick", (event) => zoom(0.5, pointOf(event, detail)));
  detail.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // a plain wheel scrolls the page
    event.preventDefault();
    zoom(Math.exp(clamp(event.deltaY, -40, 40) / 120), pointOf(event, detail));
  }, { passive: false });

  let grabbed;
  detail.addEventListener("pointerdown", (event) => {
    grabbed = pointOf(event, detail);
    detail.setPointerCapture(event.pointerId);
  });
  detail.addEventListener("pointermove", (event) => {
    if (!detail.hasPointerCapture(event.pointerId)) return;
    const point = pointOf(event, detail);
    show(view.x + grabbed.x - point.x, view.y + grabbed.y - point.y, view.width);
  });
  window.addEventListener("resize", () => zoom(1));
  actions.finest();
}
