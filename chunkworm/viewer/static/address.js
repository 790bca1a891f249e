// What is shown is kept in the page's address, so that a reload or a second tab comes back to it.

export const asked = new URLSearchParams(location.search);

export function link(values) {
  return `/?${new URLSearchParams({ token: asked.get("token"), ...values })}`;
}

let timer;

export function remember(name, value) {
  if (value === null) asked.delete(name);
  else asked.set(name, value);
  clearTimeout(timer); // browsers limit how often an address may change
  timer = setTimeout(() => history.replaceState(null, "", `/?${asked}`), 150);
}

export function askedNumber(name) {
  return /^-?\d+$/.test(asked.get(name)) ? Number(asked.get(name)) : null;
}
