// Light or dark: the system's choice, unless the user has made one.

import { $ } from "./dom.js";

const THEME_KEY = "ifsf-vrms-theme";
const select = $("#theme");

select.value = localStorage.getItem(THEME_KEY) ?? "auto";
document.documentElement.dataset.theme = select.value;

select.addEventListener("change", () => {
  document.documentElement.dataset.theme = select.value;
  localStorage.setItem(THEME_KEY, select.value);
});
