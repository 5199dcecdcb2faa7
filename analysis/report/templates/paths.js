// Pointing at a path, in a figure or in the table, marks it everywhere.
function markPath(number) {
  for (const node of document.querySelectorAll("[data-path]")) {
    node.classList.toggle("marked", node.dataset.path === number);
  }
  const row = document.querySelector(`tr[data-path="${number}"]`);
  for (const note of document.querySelectorAll(".pointed")) note.textContent = row.dataset.text;
  return row;
}

// Marks may overlap, as an image in the floor does its wall's, so the nearest one counts.
function nearestMark(figure, pointer) {
  const distance = (mark) => {
    const box = mark.getBoundingClientRect();
    return Math.hypot(box.x + box.width / 2 - pointer.clientX, box.y + box.height / 2 - pointer.clientY);
  };
  const marks = [...figure.querySelectorAll("[data-path]")], distances = marks.map(distance);
  const least = Math.min(...distances), REACH_PIXELS = 24;
  return least < REACH_PIXELS ? marks[distances.findIndex((d) => d < least + 1)] : null;
}

for (const type of ["pointermove", "pointerdown"]) {
  for (const figure of document.querySelectorAll(".marks")) {
    figure.addEventListener(type, (pointer) => {
      const mark = nearestMark(figure, pointer);
      if (!mark) return;
      const row = markPath(mark.dataset.path), list = byId("paths");
      list.scrollTop = row.offsetTop - list.clientHeight / 2;
    });
  }
}
for (const row of document.querySelectorAll("tr[data-path]")) {
  for (const type of ["pointerenter", "focus"]) row.addEventListener(type, () => markPath(row.dataset.path));
}
