// Sends what the user does, one thing at a time, and shows the page that comes back. The server holds all her work.

import {settleGrid, watchGrid} from "./grid.js";
import {patch} from "./patch.js";

const {root, mostBytes} = document.body.dataset;
let queue = Promise.resolve(), waiting = 0, timer;

function tell(text) {
  const line = Object.assign(document.createElement("p"), {textContent: text});
  const close = Object.assign(document.createElement("button"), {id: "dismiss", textContent: "Close"});
  document.getElementById("refusal").replaceChildren(line, close);
}

function settle() {
  settleGrid();
  clearTimeout(timer);
  if (document.querySelector("[data-poll]")) timer = setTimeout(() => load({}, null, true), 400);
}

function leave(address) {
  location.assign(address);
  return new Promise(() => {}); // the page stays busy until the next one is there
}

async function show(response, control, isPoll) {
  if (!response.ok && response.status !== 422) return tell(`The app could not do that (${response.status}). Your work is kept.`);
  if (response.redirected && response.url !== location.href) return leave(response.url);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (response.ok && control?.matches("form")) control.reset();
  // What follows a refused edit must not hide the refusal, and a later answer makes this one stale.
  const refusal = document.getElementById("refusal");
  if (!response.ok || (!isPoll && refusal.dataset.held === undefined)) patch(refusal, page.getElementById("refusal"));
  if (!response.ok && waiting > 1) refusal.dataset.held = "";
  if (waiting > 1) return;
  delete refusal.dataset.held;
  for (const part of ["header", "main"]) patch(document.querySelector(part), page.querySelector(part), control);
  settle();
}

function load(options, control, isPoll = false) {
  waiting++;
  if (!isPoll) document.documentElement.ariaBusy = "true";
  queue = queue
    .then(async () => show(await fetch(location.href, options), control, isPoll))
    .catch(() => tell("The app does not answer. It may have been ended."))
    .finally(() => {
      if (--waiting === 0) document.documentElement.ariaBusy = null;
    });
}

function post(fields, control = null, files = []) {
  const body = control?.form ? new FormData(control.form) : control?.matches("form") ? new FormData(control) : new FormData();
  for (const [name, value] of Object.entries(fields)) body.set(name, value);
  // The server refuses what is too large, and needs no more of it than shows that.
  for (const file of files) body.append("files", file.slice(0, Number(mostBytes) + 1), file.name);
  load({method: "POST", body}, control);
}

function visit(change) {
  const address = new URL(location.href), [, name, value] = change.match(/(.*?)=(.*)/s);
  if (name === "find") address.searchParams.delete("top");
  address.searchParams.set(name, value);
  // The address is part of the queue, since a request that is under way is compared with it.
  queue = queue.then(() => history.replaceState(null, "", address));
  load({}, null);
}

// A name or a rule that is typed but not added would be lost in silence.
function isUnsent() {
  const boxes = document.querySelectorAll("form[data-action=rule] input, form[data-action=change] input");
  const box = [...boxes].find(each => each.value.trim());
  if (box) {
    tell(`You have typed “${box.value}”. Press “${box.form.querySelector("button").textContent}”, or clear the box.`);
    box.focus();
  }
  return Boolean(box);
}

async function quit() {
  if (!confirm("End the app? Whatever you have not downloaded is deleted.")) return;
  await fetch(`${root}/quit`, {method: "POST"}).catch(() => {});
  clearTimeout(timer);
  const heading = Object.assign(document.createElement("h1"), {textContent: "The app has ended. You can close this tab."});
  document.querySelector("header").remove();
  document.querySelector("main").replaceWith(Object.assign(document.createElement("main"), {className: "start"}));
  document.querySelector("main").append(heading);
}

document.addEventListener("click", event => {
  const button = event.target.closest("button"), link = event.target.closest("a[href]");
  if (button?.id === "quit") quit();
  else if (button?.id === "dismiss") button.parentNode.replaceChildren();
  else if (button?.dataset.action) post(button.dataset, button);
  else if (button?.dataset.show) visit(button.dataset.show);
  else if (link && !link.hasAttribute("download") && !waiting && isUnsent()) event.preventDefault();
  else if (link && waiting) {
    // What she has just typed is saved first, and if it is refused, she stays to see why.
    event.preventDefault();
    queue.then(() => document.getElementById("refusal").textContent || location.assign(link.href));
  }
});

document.addEventListener("change", ({target}) => {
  if (target.dataset.show) visit(target.dataset.show + target.value);
  else if (target.type === "file" && target.files.length) {
    post(target.dataset, target, [...target.files]);
    queue.then(() => (target.value = ""));
  } else if (target.dataset.action && target.type !== "file") {
    post({...target.dataset, value: target.type === "checkbox" && !target.checked ? "" : target.value}, target);
  }
});

document.addEventListener("input", ({target}) => {
  if (target.id !== "find") return;
  clearTimeout(target.timer);
  target.timer = setTimeout(() => visit(`find=${target.value}`), 150);
});

document.addEventListener("submit", event => {
  event.preventDefault();
  if (event.target.dataset.action !== "late" || waiting || !isUnsent()) post(event.target.dataset, event.target);
});

// Anywhere else, a dropped file would make the browser leave the page.
document.addEventListener("dragover", event => event.preventDefault());
document.addEventListener("drop", event => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  if (document.getElementById("drop")) post({action: "start"}, null, [...event.dataTransfer.files]);
  else tell("To add a file here, use one of the page's buttons.");
});

// A page that the Back button revives would show her work as it was.
addEventListener("pageshow", event => event.persisted && location.reload());

watchGrid(post);
settle();
document.body.dataset.ready = "";
