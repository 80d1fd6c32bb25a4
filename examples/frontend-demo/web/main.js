import { loadVariant } from 'lanemesh/sdk/browser';

const { document, location } = globalThis;

for (const button of document.querySelectorAll('button')) {
  button.addEventListener('click', () => {
    document.cookie = `userid=${button.value}; Path=/`;
    // The version is chosen at a full page load.
    location.reload();
  });
}

// The SDK reads the version that the gateway put in the page, and downloads only that one.
const shop = await loadVariant({
  base: () => import('./shop-base.js'),
  gray: () => import('./shop-gray.js'),
});
shop.render(document.querySelector('h1'));

// A plain call: the gateway puts it in the page's lane.
document.querySelector('output').textContent = await (await fetch('/a')).text();
