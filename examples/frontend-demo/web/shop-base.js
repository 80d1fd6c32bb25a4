export function render(heading) {
  heading.textContent = 'The shop';
}
