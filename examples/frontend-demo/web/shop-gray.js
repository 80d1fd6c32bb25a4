export function render(heading) {
  heading.textContent = 'The new shop';
  heading.style.color = 'teal';
}
