// These are the small helpers that the other modules share.

export const one = (selector) => document.querySelector(selector);
export const all = (selector) => [...document.querySelectorAll(selector)];

// What is remembered belongs to this tab, and ends when it is closed.
export const recall = (name) => JSON.parse(sessionStorage.getItem(name));
export const remember = (name, value) => sessionStorage.setItem(name, JSON.stringify(value));

export const currentAddress = () => location.pathname + location.search;
export const cookie = (name) => document.cookie.match(`(?:^|; )${name}=([^;]*)`)?.[1];
export const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
